//! `/v1/collections/{name}/query`, `update` and `explain`.
//!
//! A request is read into what is [`Asked`], compiled into what is [`Prepared`], and then evaluated as often as the
//! transaction manager needs.

mod asked;
mod hints;
mod prepared;
mod querying;
mod updating;

use axum::Json;
use axum::body::Body;
use axum::http::Method;
use transactions::Evaluated;
use tree::View;

pub(in crate::http) use self::asked::Asked;
use self::prepared::Prepared;
use self::querying::{Page, query};
use self::updating::update;
use crate::error::{Code, Result};
use crate::http::call::Call;
use crate::http::conditions::Conditions;
use crate::http::inputs::{Input, Inputs};
use crate::http::route::Route;
use crate::service::Explanation;

pub(super) fn routes() -> Vec<Route> {
    const ASKED: &[Input] = &[Input::Expression, Input::Document, Input::Language];
    const PAGED: &[Input] = &[Input::Limit, Input::Offset];
    const PLANNED: &[Input] = &[Input::Indent, Input::ReturnIds, Input::Body];
    let querying = Inputs::READ.and(ASKED).and(PAGED).and(&[Input::IfMatch]);
    let updating = Inputs::WRITE.and(ASKED).and(PLANNED);
    // An explanation is always that for the committed documents, also for a client that is in a transaction.
    let explaining = Inputs::VIEW
        .and(ASKED)
        .and(PAGED)
        .and(PLANNED)
        .and(&[Input::ForUpdate, Input::At, Input::Stale])
        .harmless(&[Input::Txn]);
    vec![
        Route::on_collection("get_query", Method::GET, "/query", querying.requiring(&[Input::Expression]), query),
        Route::on_collection("query", Method::POST, "/query", querying.and(&[Input::Body]), query),
        Route::on_collection("update", Method::POST, "/update", updating, update),
        Route::on_collection("explain", Method::POST, "/explain", explaining, explain),
    ]
}

async fn explain(mut call: Call, body: Body) -> Result<Json<Explanation>> {
    let (asked, _) = Asked::read(&mut call, body).await?;
    let (collection, fits_a_query) = (call.collection().await?, asked.fits_a_query());
    let prepared = Prepared::new(&call, &collection, asked, Conditions::of_read(&call)).await?;
    let page = Page::asked(&call);
    if !prepared.expression.is_updating() {
        fits_a_query?;
    } else if !page.is_all() {
        return Err(Code::BadRequest.because("limit and offset page a query's items, and do not narrow an update"));
    } else if call.parameters.at.is_some() {
        return Err(Code::BadRequest.because("at goes with a query: the past cannot be changed"));
    }
    let past = match call.parameters.at {
        Some(_) if call.has_transaction() => return Err(Code::BadRequest.because("give at or txn, not both")),
        Some(moment) => Some(collection.history.at(moment).await?),
        None => None,
    };
    let work = move |view: &View| {
        let outcome = prepared.evaluate(view)?;
        if prepared.expression.is_updating() {
            updating::plan(&prepared, outcome, view)?;
        } else {
            page.of(&outcome.items).iter().try_for_each(|item| item.render(view).map(drop))?;
        }
        Ok(Evaluated::read(()))
    };
    Ok(Json(collection.inspector.explain(past, call.parameters.for_update, work).await?))
}
