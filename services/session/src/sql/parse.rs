//! The statements that Tributary runs. All others are refused here.

use datafusion::sql::sqlparser::ast::{
    self, Expr, Ident, ObjectName, Query, Reset, Set, ShowStatementOptions, Use, Value,
};
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::Token;
use itertools::Itertools;

use tributary_sql::spelling::{defined, exactly};
use tributary_sql::{Tokens, tokenize};

use crate::{Error, Result, Setting};

pub(crate) struct Parsed {
    pub statement: Statement,
    pub parameters: usize,
}

pub(crate) enum Statement {
    Query(Box<Query>),
    Explain {
        query: Box<Query>,
        analyze: bool,
    },
    Change(Change),
    /// `SHOW name`, or `SHOW ALL`.
    ShowSettings(Option<Setting>),
    ShowFunctions,
    ShowSchemas,
    ShowTables {
        schema: Option<Ident>,
    },
    Describe(ObjectName),
    /// `CANCEL 'id'`.
    Cancel(String),
    /// `REFRESH`, or `REFRESH SOURCE name`.
    Refresh(Option<Ident>),
    /// `BEGIN`, `COMMIT` and the like, which drivers send implicitly. They are no-ops without
    /// writes.
    Nothing,
}

/// A change to the session's settings.
#[derive(Clone)]
pub enum Change {
    Set(Setting, String),
    Reset(Setting),
    ResetAll,
}

/// Words that begin a statement that writes, whether or not the parser knows the rest of it.
const WRITES: [Keyword; 14] = [
    Keyword::ALTER,
    Keyword::ATTACH,
    Keyword::CALL,
    Keyword::COMMENT,
    Keyword::COPY,
    Keyword::CREATE,
    Keyword::DELETE,
    Keyword::DROP,
    Keyword::GRANT,
    Keyword::INSERT,
    Keyword::MERGE,
    Keyword::REVOKE,
    Keyword::TRUNCATE,
    Keyword::UPDATE,
];

pub(crate) fn parse(sql: &str) -> Result<Parsed> {
    let tokens = tokenize(sql)?;
    let parameters = tokens.parameters;
    refuse_write(&tokens)?;
    if let Some(id) = cancelled_id(&tokens) {
        return Ok(Parsed { statement: Statement::Cancel(id), parameters });
    }
    if let Some(statement) = refresh(&tokens) {
        return Ok(Parsed { statement: statement?, parameters });
    }
    let statements: Vec<_> = tokens.statements()?.into_iter().map(classify).try_collect()?;
    match <[Statement; 1]>::try_from(statements) {
        Ok([statement]) => Ok(Parsed { statement, parameters }),
        Err(none) if none.is_empty() => Err(Error::invalid("the statement is empty")),
        Err(_) => Err(Error::invalid("send one statement at a time")),
    }
}

fn cancelled_id(tokens: &Tokens) -> Option<String> {
    match tokens.significant().collect_tuple()? {
        (Token::Word(verb), Token::SingleQuotedString(id)) => {
            verb.value.eq_ignore_ascii_case("cancel").then(|| id.clone())
        }
        _ => None,
    }
}

/// `None` if the statement is not a `REFRESH`.
fn refresh(tokens: &Tokens) -> Option<Result<Statement>> {
    let is = |token: &Token, word: &str| matches!(token, Token::Word(it) if it.quote_style.is_none() && it.value.eq_ignore_ascii_case(word));
    let mut rest = tokens.significant();
    rest.next().filter(|first| is(first, "refresh"))?;
    let name = match rest.collect_vec()[..] {
        [] => None,
        [kind, Token::Word(name)] if is(kind, "source") => {
            Some(Ident { quote_style: name.quote_style, ..Ident::new(&name.value) })
        }
        [kind, Token::SingleQuotedString(name)] if is(kind, "source") => Some(exactly(name)),
        [kind, ..] if is(kind, "materialized") => {
            return Some(Err(Error::read_only("REFRESH MATERIALIZED VIEW")));
        }
        _ => {
            let usage =
                "write REFRESH or REFRESH SOURCE name, with a name that has - or . in quotes";
            return Some(Err(Error::invalid(usage)));
        }
    };
    Some(Ok(Statement::Refresh(name)))
}

fn refuse_write(tokens: &Tokens) -> Result<()> {
    match tokens.significant().next() {
        Some(Token::Word(word)) if WRITES.contains(&word.keyword) => {
            Err(Error::read_only(word.value.to_uppercase()))
        }
        _ => Ok(()),
    }
}

fn classify(statement: ast::Statement) -> Result<Statement> {
    use ast::Statement as Ast;
    Ok(match statement {
        Ast::Query(query) => Statement::Query(query),
        Ast::Explain { statement, analyze, options, .. } => {
            let Statement::Query(query) = classify(*statement)? else {
                return Err(Error::invalid("only a query can be explained"));
            };
            let analyze = analyze || options.iter().flatten().any(asks_to_analyze);
            Statement::Explain { query, analyze }
        }
        Ast::Set(set) => classify_set(set)?,
        Ast::Reset(reset) => Statement::Change(match reset.reset {
            Reset::ALL => Change::ResetAll,
            Reset::ConfigurationParameter(name) => Change::Reset(setting(&name)?),
        }),
        Ast::Use(Use::Object(name) | Use::Schema(name)) => {
            Statement::Change(Change::Set(Setting::Schema, defined(last_part(&name)?)))
        }
        Ast::ShowVariable { variable } => match variable.iter().join(" ") {
            all if all.eq_ignore_ascii_case("all") => Statement::ShowSettings(None),
            name if name.eq_ignore_ascii_case("time zone") => {
                Statement::ShowSettings(Some(Setting::TimeZone))
            }
            name => Statement::ShowSettings(Some(name.parse()?)),
        },
        Ast::ShowFunctions { filter: None } => Statement::ShowFunctions,
        Ast::ShowFunctions { .. } => return Err(Error::unsupported("a filter on SHOW FUNCTIONS")),
        Ast::ShowSchemas { show_options, .. } => match shown_parent(show_options)? {
            None => Statement::ShowSchemas,
            Some(_) => return Err(Error::unsupported("SHOW SCHEMAS FROM")),
        },
        Ast::ShowTables { show_options, .. } => {
            let parent = shown_parent(show_options)?;
            Statement::ShowTables { schema: parent.as_ref().map(last_part).transpose()?.cloned() }
        }
        Ast::ShowColumns { show_options, .. } => Statement::Describe(
            shown_parent(show_options)?
                .ok_or_else(|| Error::invalid("write SHOW COLUMNS FROM table"))?,
        ),
        Ast::ExplainTable { table_name, .. } => Statement::Describe(table_name),
        Ast::StartTransaction { statements, .. } if statements.is_empty() => Statement::Nothing,
        Ast::Commit { .. } | Ast::Rollback { .. } => Statement::Nothing,
        other => {
            let text = other.to_string();
            return Err(Error::read_only(text.split(' ').next().unwrap_or_default()));
        }
    })
}

fn asks_to_analyze(option: &ast::UtilityOption) -> bool {
    let argument = option.arg.as_ref().map(|argument| argument.to_string().to_lowercase());
    option.name.value.eq_ignore_ascii_case("analyze")
        && !matches!(argument.as_deref(), Some("false" | "off" | "0"))
}

fn classify_set(set: Set) -> Result<Statement> {
    let Set::SingleAssignment { variable, values, .. } = set else {
        return match set {
            Set::SetTimeZone { value, .. } => Ok(Statement::Change(match text(&value)? {
                word if word == "default" || word == "local" => Change::Reset(Setting::TimeZone),
                name => Change::Set(Setting::TimeZone, name),
            })),
            _ => Err(Error::invalid("write SET name = 'value'")),
        };
    };
    let setting = setting(&variable)?;
    Ok(Statement::Change(match values.as_slice() {
        [Expr::Identifier(word)] if word.quote_style.is_none() && defined(word) == "default" => {
            Change::Reset(setting)
        }
        [value] => Change::Set(setting, text(value)?),
        _ => return Err(Error::invalid(format!("{setting} takes one value"))),
    }))
}

fn setting(name: &ObjectName) -> Result<Setting> {
    match name.0.as_slice() {
        [_] => last_part(name)?.value.parse(),
        _ => name.to_string().parse(),
    }
}

fn text(value: &Expr) -> Result<String> {
    match value {
        Expr::Identifier(word) => Ok(defined(word)),
        Expr::Value(value) => match &value.value {
            Value::SingleQuotedString(text) | Value::Number(text, _) => Ok(text.clone()),
            other => Ok(other.to_string()),
        },
        other => Err(Error::invalid(format!("put the value {other} in single quotes"))),
    }
}

fn last_part(name: &ObjectName) -> Result<&Ident> {
    let last = name.0.last().and_then(|part| part.as_ident());
    last.ok_or_else(|| Error::invalid(format!("{name} is not a name")))
}

fn shown_parent(options: ShowStatementOptions) -> Result<Option<ObjectName>> {
    if options.filter_position.is_some() || options.limit.is_some() || options.starts_with.is_some()
    {
        return Err(Error::invalid("SHOW takes no filter; query information_schema instead"));
    }
    Ok(options.show_in.and_then(|parent| parent.parent_name))
}
