//! The scalar functions that MySQL and MariaDB compute exactly.

use datafusion::arrow::datatypes::DataType;
use tributary_ir::sql::{SqlDialect, Term, translated};

use crate::dialect::{MysqlDialect, characters, is_exact_number, is_in_utc, string};

/// `None` if the call cannot be written exactly.
pub(crate) fn call(name: &str, arguments: &[Term], returns: &DataType) -> Option<String> {
    let value = |it: &Term| MysqlDialect.value(it).ok();
    match (name, arguments) {
        ("abs", [number]) if is_exact_number(returns) => Some(format!("abs({})", value(number)?)),
        ("character_length", [text]) if text.data_type.is_string() => {
            Some(format!("char_length({})", characters(text)))
        }
        ("date_part", [part, time]) if is_in_utc(&time.data_type) => {
            date_part(&part.as_text()?.to_ascii_lowercase(), &value(time)?)
        }
        ("date_trunc", [unit, time]) if is_in_utc(&time.data_type) && is_in_utc(returns) => {
            date_trunc(&unit.as_text()?.to_ascii_lowercase(), &value(time)?)
        }
        (_, [text, others @ ..]) if text.data_type.is_string() => {
            value(text)?;
            of_text(name, characters(text), others)
        }
        _ => None,
    }
}

fn of_text(name: &str, text: String, others: &[Term]) -> Option<String> {
    let count = |it: &Term, least| it.as_integer().filter(|it| (least..1 << 30).contains(it));
    let filled = |it: &Term| it.as_text().filter(|it| !it.is_empty()).map(string);
    Some(match (name, others) {
        ("substr", [start]) => format!("substring({text}, {})", count(start, 1)?),
        ("substr", [start, length]) => {
            format!("substring({text}, {}, {})", count(start, 1)?, count(length, 0)?)
        }
        ("left" | "right", [length]) => format!("{name}({text}, {})", count(length, 0)?),
        ("ltrim" | "rtrim", []) => format!("{name}({text})"),
        ("btrim", []) => format!("trim({text})"),
        ("split_part", [delimiter, first]) if first.as_integer() == Some(1) => {
            format!("substring_index({text}, {}, 1)", filled(delimiter)?)
        }
        ("translate", [from, to]) => translated(text, from.as_text()?, to.as_text()?, string)?,
        _ => return None,
    })
}

/// The server's results are unsigned.
fn date_part(part: &str, time: &str) -> Option<String> {
    Some(match part {
        // The year 0 is 1 BC, which is written as -1.
        "year" => format!("(CAST(year({time}) AS SIGNED) - (year({time}) = 0))"),
        "quarter" | "month" | "day" => format!("{part}({time})"),
        "hour" | "minute" => format!("{part}(CAST({time} AS DATETIME(6)))"),
        _ => return None,
    })
}

fn date_trunc(unit: &str, time: &str) -> Option<String> {
    let kept = match unit {
        "year" => "%Y-01-01",
        "month" => "%Y-%m-01",
        "day" => "%Y-%m-%d",
        "hour" => "%Y-%m-%d %H:00:00",
        "minute" => "%Y-%m-%d %H:%i:00",
        _ => return None,
    };
    Some(format!("CAST(date_format({time}, '{kept}') AS DATETIME(6))"))
}
