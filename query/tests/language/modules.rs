//! Library modules.

use std::sync::Arc;

use xmltm_query::Module;

use super::*;

const MODULES: [&str; 3] = [
    "xquery version '3.1'; module namespace a = 'urn:a'; import module namespace b = 'urn:b';
     declare variable $a:items := collection()//item;
     declare %private function a:secret() { 7 };
     declare function a:even($n) { $n = 0 or b:odd($n - 1) };
     declare function a:after($id) { $a:items[@id > $id]/@id, a:secret() };
     declare updating function a:drop($node) { delete node $node };
     declare function a:fail() {
       1 div 0 };",
    "module namespace b = 'urn:b'; import module namespace a = 'urn:a';
     declare function b:odd($n) { $n != 0 and a:even($n - 1) };
     declare function b:half() { 1 div 0 };",
    "module namespace c = 'urn:c'; import module namespace gone = 'urn:gone'; declare function c:f() { gone:f() };",
];

fn run(view: &View, text: &str) -> Result<Outcome, Error> {
    let parse = |(text, name)| Arc::new(Module::parse(name, text, &Limits::default()).unwrap());
    let modules: Vec<_> = MODULES.into_iter().zip(["a.xqm", "b.xqm", "c.xqm"]).map(parse).collect();
    compile(text, &Environment { modules: &modules, ..Environment::default() })?.evaluate(view, None, &[])
}

#[test]
fn a_module_gives_its_public_names_and_keeps_its_dialect() {
    let view = sandbox(2, SHOP).view();
    let table = "
        import module namespace x = 'urn:a' at 'anywhere.xq'; x:even(4), x:after('a'), count($x:items), 'b' > 'a' ⇒ true, b, c, 7, 3, false
        import module namespace b = 'urn:b'; b:odd(3), b:half() ⇒ true, Infinity
        xquery version '3.1'; import module namespace b = 'urn:b'; b:half() ⇒ FOAR0001
        import module namespace a = 'urn:a'; a:secret() ⇒ XPST0017
        import module namespace a = 'urn:a'; count(function-lookup(xs:QName('a:secret'), 0)) ⇒ 0
        import module namespace b = 'urn:b'; Q{urn:a}even(2) ⇒ XPST0017
        import module namespace a = 'urn:a'; count(a:drop(//em)) ⇒ XUST0001
        import module namespace a = 'urn:a'; import module namespace again = 'urn:a'; 1 ⇒ XQST0047
        import module namespace c = 'urn:c'; 1 ⇒ XQST0059
    ";
    expect_all(table, |text| show(&view, run(&view, text)));
    assert_eq!(run(&view, "import module namespace a = 'urn:a'; a:drop(//em)").unwrap().changes, 1);
    let error = run(&view, "import module namespace a = 'urn:a'; a:fail()").unwrap_err().to_string();
    assert!(error.contains(r#"in the module "a.xqm", line 8, column 10"#), "{error}");
}

#[test]
fn a_faulty_module_is_refused_on_its_own() {
    let table = "
        declare function local:f() { 1 }; ⇒ XPST0003
        module namespace m = 'urn:m'; declare function local:f() { 1 }; ⇒ XQST0048
        module namespace m = 'urn:m'; declare function m:f() { m:g() }; ⇒ XPST0017
        module namespace m = 'urn:m'; declare function m:f() { $v }; ⇒ XPST0008
        module namespace m = 'urn:m'; declare option output:method 'text'; ⇒ XQST0108
        module namespace m = 'urn:m'; 1 ⇒ XPST0003
    ";
    expect_all(table, |text| code(&Module::parse("m", text, &Limits::default()).unwrap_err()));
}
