//! SQL/JSON paths: the type `jsonpath`, and the functions that apply one to a `jsonb` value.

mod arithmetic;
mod evaluate;
mod method;
mod moment;
mod object_id;
mod parse;
mod predicate;
mod syntax;
mod template;
mod tokens;

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray, StringArray};
use datafusion::arrow::datatypes::DataType::{self, Boolean};
use datafusion::common::{Result, exec_err};

use super::canonical::write_array;
use super::rows::{Documents, flags, of_kind, write_all, write_lists, write_rows};
use super::value::{Json, Kind};
use super::{JSONB, JSONB_TYPE, TYPED_JSONB};
use crate::array::from_lengths;
use crate::call::Call;
use crate::function::Function;
use crate::parameter::{BOOLEAN, Parameter};
use crate::rows::Argument;
use crate::text_type::{Definition, Order};
use evaluate::{Evaluation, Flow, Held, Resources, Stop, hold};
use syntax::Path;

pub(super) const JSONPATH_TYPE: Definition = Definition {
    name: "jsonpath",
    parse: |text, value| parse::parse(text).map(|path| path.write(value)),
    order: Order::AsText,
};

pub(super) fn functions() -> Vec<Function> {
    const PATH: Parameter = |it| JSONPATH_TYPE.or_text(it);
    const PARAMETERS: &[Parameter] = &[JSONB, PATH, JSONB, BOOLEAN];
    let jsonb = || JSONB_TYPE.data_type();
    let list = DataType::new_list(jsonb(), true);
    vec![
        Function::new("jsonb_path_exists")
            .overloads(2, PARAMETERS, Boolean, |it| exists(it, false)),
        Function::new("jsonb_path_exists_opr")
            .overload(&[JSONB, PATH], Boolean, |it| exists(it, true)),
        Function::new("jsonb_path_match")
            .overloads(2, PARAMETERS, Boolean, |it| matches(it, false)),
        Function::new("jsonb_path_match_opr")
            .overload(&[TYPED_JSONB, PATH], Boolean, |it| matches(it, true)),
        Function::new("jsonb_path_query").overloads(2, PARAMETERS, list, query),
        Function::new("jsonb_path_query_array").overloads(2, PARAMETERS, jsonb(), query_array),
        Function::new("jsonb_path_query_first").overloads(2, PARAMETERS, jsonb(), query_first),
    ]
}

/// The arguments that all these functions take.
struct Queries {
    documents: Documents,
    paths: Argument<StringArray>,
    variables: Argument<StringArray>,
    is_silent: BooleanArray,
    /// Operators suppress errors, and treat every variable as null.
    is_operator: bool,
    latest: Option<(String, Path)>,
    resources: Resources,
}

impl Queries {
    fn new(call: &Call, is_operator: bool) -> Result<Self> {
        Ok(Self {
            documents: Documents::new(call, 0)?,
            paths: call.texts(1)?,
            variables: call.texts_or(2, "{}")?,
            is_silent: flags(call, 3, is_operator)?,
            is_operator,
            latest: None,
            resources: Resources::new(),
        })
    }

    /// Gives `None` if the path meets a fault, and the call is silent.
    fn run<T>(
        &mut self,
        row: usize,
        evaluate: impl FnOnce(&Evaluation) -> Flow<T>,
    ) -> Result<Option<T>> {
        let text = self.paths.at(row);
        self.latest.take_if(|it| it.0 != text);
        let (_, path) = match &mut self.latest {
            Some(known) => known,
            none => none.insert((text.to_owned(), parse::parse(text)?)),
        };
        let variables =
            of_kind(Json::new(self.variables.at(row)), Kind::Object, "take variables from")?;
        let outcome = evaluate(&Evaluation {
            path,
            root: self.documents.at(row)?,
            variables: (!self.is_operator).then_some(variables),
            resources: &self.resources,
            object_ids: Default::default(),
        });
        match outcome {
            Ok(value) => Ok(Some(value)),
            Err(Stop::Fault(fault)) if !self.is_silent.value(row) => exec_err!("{fault}"),
            Err(Stop::DivisionByZero) if !self.is_silent.value(row) => {
                Err(crate::division_by_zero())
            }
            Err(Stop::Fault(_) | Stop::DivisionByZero | Stop::Found) => Ok(None),
            Err(Stop::Error(error)) => Err(*error),
        }
    }

    /// A silent call keeps what it found before a fault.
    fn items(&mut self, row: usize) -> Result<Vec<Held>> {
        let (mut items, mut bytes) = (Vec::new(), 0);
        self.run(row, |it| {
            it.node(&it.path.node, it.scope(), &mut |item| hold(item, &mut items, &mut bytes))
        })?;
        Ok(items)
    }
}

fn exists(call: &Call, is_operator: bool) -> Result<ArrayRef> {
    let mut queries = Queries::new(call, is_operator)?;
    call.map_rows::<BooleanArray, _>(|row| {
        queries.run(row, |it| it.exists(&it.path.node, it.scope()))
    })
}

fn matches(call: &Call, is_operator: bool) -> Result<ArrayRef> {
    let mut queries = Queries::new(call, is_operator)?;
    call.map_rows::<BooleanArray, _>(|row| match queries.items(row)?.as_slice() {
        [Held::Json(only)] if ["true", "false", "null"].contains(&only.as_str()) => {
            Ok(only.parse().ok())
        }
        _ if queries.is_silent.value(row) => Ok(None),
        _ => exec_err!("the JSON path must give a single boolean"),
    })
}

fn query(call: &Call) -> Result<ArrayRef> {
    let mut queries = Queries::new(call, false)?;
    let (items, lengths) = write_lists(call, |row, texts| {
        let items = queries.items(row)?;
        items.iter().try_for_each(|it| texts.push(|out| it.write(out).map(|()| true)))
    })?;
    Ok(Arc::new(from_lengths(items, &lengths)?))
}

fn query_array(call: &Call) -> Result<ArrayRef> {
    let mut queries = Queries::new(call, false)?;
    write_all(call, |row, out| write_array(&queries.items(row)?, out, Held::write))
}

fn query_first(call: &Call) -> Result<ArrayRef> {
    let mut queries = Queries::new(call, false)?;
    write_rows(call.complete_rows()?, |row, out| {
        queries.items(row)?.first().map_or(Ok(false), |it| it.write(out).map(|()| true))
    })
}
