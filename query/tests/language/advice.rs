//! An error says what to write instead.

use super::*;

#[test]
fn the_habits_of_other_products_get_advice() {
    let table = r#"
        update insert <a/> into /shop ⇒ write `insert nodes CONTENT into PATH`
        for $i in //item return update value $i/@n with 1 ⇒ write `replace value of node PATH with VALUE`
        update delete //item ⇒ write `delete nodes PATH`
        insert <a/> into (/shop)[1] ⇒ `insert nodes CONTENT into PATH`
        replace value of (//price)[1] with 2 ⇒ `replace value of node PATH with VALUE`
        delete (/shop/item)[1] ⇒ `delete nodes PATH`
        db:open('shop')//item ⇒ doc('name') or collection()
        declare namespace xdmp = 'urn:x'; xdmp:node-delete(//em) ⇒ `delete node`
        //item[@id = sql:variable("@id")] ⇒ send values in "variables"
        //item[@id = “a”] ⇒ typographic quote
        count(//item); ⇒ does not end with `;`
        delete node //em; delete nodes //tag ⇒ join expressions or updates with `,`
        //item[@n == 1] ⇒ `=` or `eq`
        //item[@n > 1 && @n < 3] ⇒ write `and`
        FOR $i IN //item RETURN $i ⇒ lower case
        select * from shop ⇒ not SQL
        '//item[@id='a']' ⇒ Windows
        {"expression": "1"} ⇒ Content-Type: application/json
        //item[@id = 'a’] ⇒ typographic quote
        /shop update delete node item ⇒ copy $c := PATH modify
        //item ! (delete node .) ⇒ for $x in PATH return UPDATE
        //name[. contains text 'a'] ⇒ no full-text search
        if (1) then 2 ⇒ `else ()`
        <a b={1}/> ⇒ needs quotes
        import module namespace x = 'http://exist-db.org/xquery/xmldb'; 1 ⇒ doc('name') or collection()
        trim(' a') ⇒ use normalize-space()
        string-lenght('a') ⇒ did you mean string-length()?
        sqrt(4) ⇒ did you mean math:sqrt()?
    "#;
    for (text, advice) in cases(table) {
        let error = compile(text, &Environment::default()).expect_err(text).to_string();
        assert!(error.contains(advice), "{text}: {error}");
    }
}

#[test]
fn an_expression_in_quotes_is_a_string_with_a_hint() {
    let view = sandbox(2, SHOP).view();
    let hints = |text| evaluate(&view, text, &[]).unwrap().hints.len();
    assert_eq!(
        ["'count(//item)'", "'delete nodes //em'", "'//item'", "'a/b'", "'/a'", "'count'"].map(hints),
        [1, 1, 1, 0, 0, 0]
    );
}

#[test]
fn the_function_replace_is_not_taken_for_an_update() {
    let error = compile("replace('a', 'b', 'c'", &Environment::default()).unwrap_err().to_string();
    assert!(!error.contains("update"), "{error}");
}
