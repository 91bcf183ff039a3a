use std::collections::BTreeSet;

use serde_json::Value;

use crate::support::Server;

fn references<'a>(value: &'a Value, found: &mut Vec<&'a str>) {
    found.extend(value.get("$ref").and_then(Value::as_str));
    let children = value.as_object().into_iter().flat_map(|fields| fields.values());
    children.chain(value.as_array().into_iter().flatten()).for_each(|child| references(child, found));
}

#[test]
fn the_description_is_open_and_whole_and_has_each_method_of_each_route() {
    let server = Server::with(&["--tokens", "a:0123456789abcdef:admin"]);
    let description = server.client().send("GET", "/openapi.json", "").ok().json();
    let mut found = Vec::new();
    references(&description, &mut found);
    assert!(!found.is_empty());
    for reference in found {
        assert!(description.pointer(&reference[1..]).is_some(), "{reference}");
    }
    let (admin, mut ids) = (server.client().header("Authorization", "Bearer 0123456789abcdef"), BTreeSet::new());
    for (path, operations) in description["paths"].as_object().unwrap() {
        let (path, operations) = (path.replace(['{', '}'], ""), operations.as_object().unwrap());
        let mut described: BTreeSet<_> = operations.keys().map(|method| method.to_uppercase()).collect();
        described.extend(operations.contains_key("get").then(|| "HEAD".into()));
        let refusal = admin.send("TRACE", &path, "");
        assert_eq!(described, refusal.header("allow").unwrap().split(',').map(String::from).collect(), "{path}");
        for (method, operation) in operations {
            assert!(ids.insert(operation["operationId"].as_str().unwrap()), "{method} {path}");
            let status = server.client().send(&method.to_uppercase(), &path, "").status;
            assert_eq!(status == 401, operation.get("security").is_some(), "{method} {path}");
        }
    }
}
