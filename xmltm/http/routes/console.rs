//! The console's files, which are part of the binary.

use axum::http::header;

use crate::http::route::Route;

const POLICY: &str = "default-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";
const SCRIPT: &str = "text/javascript; charset=utf-8";

const FILES: [(&str, &str, &str); 10] = [
    ("/", "text/html; charset=utf-8", include_str!("../../console/index.html")),
    ("/console/style.css", "text/css; charset=utf-8", include_str!("../../console/style.css")),
    ("/console/shop.xml", "application/xml", include_str!("../../../examples/shop.xml")),
    ("/console/api.js", SCRIPT, include_str!("../../console/api.js")),
    ("/console/documents.js", SCRIPT, include_str!("../../console/documents.js")),
    ("/console/dom.js", SCRIPT, include_str!("../../console/dom.js")),
    ("/console/editor.js", SCRIPT, include_str!("../../console/editor.js")),
    ("/console/locks.js", SCRIPT, include_str!("../../console/locks.js")),
    ("/console/main.js", SCRIPT, include_str!("../../console/main.js")),
    ("/console/tree.js", SCRIPT, include_str!("../../console/tree.js")),
];

pub(super) fn routes() -> Vec<Route> {
    let route = |(path, media_type, text)| {
        let headers = [
            (header::CONTENT_TYPE, media_type),
            (header::CONTENT_SECURITY_POLICY, POLICY),
            (header::CACHE_CONTROL, "no-cache"),
        ];
        Route::page("console", path, async move || (headers, text))
    };
    FILES.map(route).into()
}
