//! Numbers as accountants write them: `$1,200.00`, `1.200,00 €`, `(45.00)`, `45.00-`, `$ -`.

/// A currency sign is listed before any shorter sign that it starts or ends with.
const SIGNS: [&str; 30] = [
    "US$", "AU$", "CA$", "HK$", "MX$", "NT$", "NZ$", "A$", "C$", "R$", "S$", "$", "€", "£", "¥",
    "￥", "₹", "₩", "₽", "₺", "₪", "₫", "₴", "₦", "₱", "฿", "円", "元", "zł", "Kč",
];
/// These need a blank beside the number, since `EUR12` may be a product's code.
const CODES: [&str; 38] = [
    "USD", "EUR", "GBP", "JPY", "CHF", "CAD", "AUD", "NZD", "CNY", "HKD", "SGD", "INR", "KRW",
    "SEK", "NOK", "DKK", "PLN", "CZK", "HUF", "RON", "RUB", "UAH", "TRY", "ILS", "AED", "SAR",
    "ZAR", "BRL", "MXN", "ARS", "THB", "IDR", "MYR", "kr.", "kr", "Rs.", "Rs", "Fr.",
];

/// As in `CHF 5.–`.
const NO_CENTS: [&str; 4] = [".-", ".–", ",-", ",–"];

#[derive(Debug, PartialEq)]
pub(super) struct Amount {
    /// The number alone, for [`super::number::parse`].
    pub plain: String,
    pub currency: Option<&'static str>,
    /// Whether it is written as `12E3`, which only a column of fractions shows to be a number.
    pub is_bare_exponent: bool,
}

fn strip_currency(text: &str) -> Option<(&'static str, &str)> {
    let sign = SIGNS.into_iter().find_map(|sign| {
        Some((sign, text.strip_prefix(sign).or_else(|| text.strip_suffix(sign))?))
    });
    let code = || {
        CODES.into_iter().find_map(|code| {
            let after = text.strip_prefix(code).filter(|it| it.starts_with(char::is_whitespace));
            let before = || text.strip_suffix(code).filter(|it| it.ends_with(char::is_whitespace));
            Some((code, after.or_else(before)?))
        })
    };
    sign.or_else(code)
}

fn strip_minus(text: &str) -> Option<&str> {
    let bracketed = text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
    // `2-` is likelier to be a grade.
    let trailing = || text.strip_suffix(['-', '−']).filter(|rest| rest.len() > 1);
    bracketed.or_else(|| text.strip_prefix(['-', '−', '–'])).or_else(trailing)
}

/// The digits of `12,34,567.50`, as India groups them.
fn without_lakhs(text: &str) -> Option<String> {
    let whole = text.split('.').next()?;
    let sizes: Vec<_> = whole.split(',').map(str::len).collect();
    let [1..=2, middle @ .., 3] = &sizes[..] else { return None };
    let is_grouped = !middle.is_empty() && middle.iter().all(|size| *size == 2);
    is_grouped.then(|| text.replacen(',', "", sizes.len() - 1))
}

fn is_bare_exponent(text: &str) -> bool {
    let is_number = |part: &str| part.parse::<u32>().is_ok() && !part.starts_with(['0', '+']);
    text.split_once('E').is_some_and(|(digits, power)| is_number(digits) && is_number(power))
}

/// `None` if nothing sets `text` apart from a plain number. It has no blanks around it.
pub(super) fn parse(text: &str) -> Option<Amount> {
    let unsigned = text.strip_prefix('+').filter(|rest| strip_currency(rest).is_some());
    let (mut rest, mut currency, mut is_negative) = (unsigned.unwrap_or(text), None, false);
    loop {
        if currency.is_some() && !is_negative && matches!(rest, "-" | "–") {
            // The accounting format shows zero as a dash.
            rest = "0";
        } else if let (None, Some((sign, inner))) = (currency, strip_currency(rest)) {
            (currency, rest) = (Some(sign), inner.trim());
        } else if let Some(whole) = NO_CENTS.iter().find_map(|end| rest.strip_suffix(end)) {
            rest = whole;
        } else if let (false, Some(inner)) = (is_negative, strip_minus(rest)) {
            (is_negative, rest) = (true, inner.trim());
        } else {
            break;
        }
    }
    let narrow = |character| match character {
        '＋'..='９' => char::from_u32(character as u32 - 0xfee0).unwrap_or(character),
        // With a currency, a blank between groups of digits cannot be that of a telephone number.
        ' ' if currency.is_some() => '\u{a0}',
        _ => character,
    };
    let mut plain: String = rest.chars().map(narrow).collect();
    if !plain.starts_with(|first: char| first.is_ascii_digit() || first == '.') {
        return None;
    }
    if currency.is_some() || plain.contains('.') {
        plain = without_lakhs(&plain).unwrap_or(plain);
    }
    let is_bare_exponent = is_bare_exponent(&plain);
    if is_bare_exponent {
        plain = plain.replace('E', "e");
    }
    if is_negative {
        plain.insert(0, '-');
    }
    (plain != text).then_some(Amount { plain, currency, is_bare_exponent })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_amount_gives_its_number_and_its_currency() {
        for (text, plain, currency) in [
            ("$1,200.00", "1,200.00", Some("$")),
            ("-$5", "-5", Some("$")),
            ("+$5", "5", Some("$")),
            ("CHF 5.–", "5", Some("CHF")),
            ("$-5", "-5", Some("$")),
            ("($ 5.50)", "-5.50", Some("$")),
            ("$ (5.50)", "-5.50", Some("$")),
            ("$ -", "0", Some("$")),
            ("- €", "0", Some("€")),
            ("-1.200,50 €", "-1.200,50", Some("€")),
            ("R$ 7,25", "7,25", Some("R$")),
            ("12 USD", "12", Some("USD")),
            ("₹12,34,567", "1234567", Some("₹")),
            ("20.25-", "-20.25", None),
            ("１２．５", "12.5", None),
        ] {
            let amount = parse(text).unwrap();
            assert_eq!((amount.plain.as_str(), amount.currency), (plain, currency), "{text}");
        }
    }

    #[test]
    fn other_text_is_no_amount() {
        for text in
            ["", "$", "-", "()", "5", "-5", "$HOME", "EUR12", "(-5)", "$$5", "2-", "1,23,456"]
        {
            assert_eq!(parse(text), None, "{text}");
        }
    }
}
