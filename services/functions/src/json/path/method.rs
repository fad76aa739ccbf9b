//! The methods in a path, such as `.size()`.

use bigdecimal::RoundingMode;
use datafusion::common::{Result, internal_datafusion_err};

use super::arithmetic::whole;
use super::evaluate::{Evaluation, Flow, Item, PathContext, Sink, Stop};
use super::moment::Moment;
use super::syntax::Method;
use crate::json::number;
use crate::json::string::quoted;
use crate::json::value::{Json, Kind};

impl Evaluation<'_> {
    pub(super) fn method(
        &self,
        method: Method,
        item: Item,
        scope: PathContext,
        next: Sink,
    ) -> Flow {
        let number = || {
            let fault = Stop::Fault("abs(), ceiling() and floor() in a JSON path take a number");
            item.of_kind(Kind::Number).map(Json::text).ok_or(fault)
        };
        let result = match method {
            Method::Abs => number()?.trim_start_matches('-').to_owned(),
            Method::Ceiling => whole(number()?, RoundingMode::Ceiling)?,
            Method::Floor => whole(number()?, RoundingMode::Floor)?,
            Method::Double => double(item)?,
            Method::KeyValue => return self.pairs(item, next),
            Method::Size => match item.of_kind(Kind::Array) {
                Some(array) => array.elements().count().to_string(),
                None if !self.path.is_strict => "1".to_owned(),
                None => return scope.misfit("size() in a strict JSON path takes an array"),
            },
            Method::Type => quoted(match item {
                Item::Json(value) => value.kind().name(),
                Item::Moment(moment) => moment.type_name(),
            }),
        };
        next(Item::new(&result))
    }

    /// An object for each member.
    fn pairs(&self, item: Item, next: Sink) -> Flow {
        let fault = Stop::Fault("keyvalue() in a JSON path takes an object");
        let object = item.of_kind(Kind::Object).ok_or(fault)?;
        let id = self.object_id(object)?;
        object.members().try_for_each(|(key, value)| {
            let (key, value) = (key.text(), value.text());
            let pair = format!(r#"{{"id": {id}, "key": {key}, "value": {value}}}"#);
            self.object_ids.borrow_mut().open(Json::new(&pair))?;
            let outcome = next(Item::new(&pair));
            self.object_ids.borrow_mut().close();
            outcome
        })
    }

    fn object_id(&self, object: Json) -> Result<usize> {
        let mut ids = self.object_ids.borrow_mut();
        if ids.is_empty() {
            [self.root].into_iter().chain(self.variables).try_for_each(|it| ids.open(it))?;
        }
        ids.get(object).ok_or_else(|| internal_datafusion_err!("an object is in no document"))
    }
}

/// A number is only checked. A string is read, and keeps the digits that a double is sure to hold.
fn double(item: Item) -> Flow<String> {
    let fault = || Stop::Fault("double() in a JSON path takes what a double precision can hold");
    let value = item.of_kind(Kind::Number).or(item.of_kind(Kind::String)).ok_or_else(fault)?;
    let text = value.string()?;
    let is_zero =
        text.split(['e', 'E']).take(1).all(|it| !it.contains(|it| ('1'..='9').contains(&it)));
    let fits = |it: &f64| it.is_finite() && (*it != 0.0 || is_zero);
    let double = text.trim_ascii().parse().ok().filter(fits).ok_or_else(fault)?;
    if value.kind() == Kind::Number {
        return Ok(text.into_owned());
    }
    let digits = format!("{double:.*e}", f64::DIGITS as usize - 1);
    let (mantissa, exponent) = digits.split_once('e').ok_or_else(fault)?;
    Ok(number::canonical(&format!("{}e{exponent}", mantissa.trim_end_matches('0')))?)
}

pub(super) fn datetime(item: Item, template: Option<&str>) -> Flow<Item<'static>> {
    let fault = || Stop::Fault("datetime() in a JSON path takes a string that fits its template");
    let text = item.of_kind(Kind::String).ok_or_else(fault)?.string()?;
    Moment::parse(&text, template)?.map(Item::Moment).ok_or_else(fault)
}
