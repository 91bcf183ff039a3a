//! XML Patch.

use xmltm_query::Patch;

use super::*;

fn check_patches(xml: &str, table: &str) {
    expect_all(table, |operations| {
        let mut sandbox = sandbox(2, xml);
        let patch = format!("<p:patch xmlns:p='urn:ietf:rfc:7351' xmlns:y='urn:x'>{operations}</p:patch>");
        let patched = Patch::parse(&patch, &Limits::default()).and_then(|patch| {
            (0..patch.len()).try_for_each(|index| commit(&mut sandbox, |view| patch.updates(index, view, "d.xml")))
        });
        patched.map_or_else(|error| code(&error), |()| sandbox.text("d.xml"))
    });
}

#[test]
fn operations_apply_one_after_another() {
    check_patches(
        "<r> <a k='&amp;amp;'>t</a> </r>",
        r#"
        <p:add sel="r/a"><b/></p:add><p:add sel="r/a/b" type="@n">1</p:add> ⇒ <r> <a k='&amp;amp;'>t<b n="1"/></a> </r>
        <p:add sel="r" pos="before"> <!--c--> </p:add><p:add sel="r/a" pos="prepend">s</p:add> ⇒ <!--c--><r> <a k='&amp;amp;'>st</a> </r>
        <p:replace sel="r/a[@k='&amp;amp;']"> <b/> </p:replace> ⇒ <r> <b/> </r>
        <p:replace sel="r/a/text()"/><p:remove sel="r/a/@k"/> ⇒ <r> <a></a> </r>
        <p:remove sel="r/a" ws="both"/> ⇒ <r></r>
    "#,
    );
}

#[test]
fn names_take_the_prefixes_of_the_target() {
    check_patches(
        r#"<r xmlns:x="urn:x" xmlns:u="urn:u"><x:a/></r>"#,
        r#"
        <p:replace sel="r/y:a"><y:b y:c="1"><y:d xmlns:y="urn:own"/></y:b></p:replace> ⇒ <r xmlns:x="urn:x" xmlns:u="urn:u"><x:b x:c="1"><y:d xmlns:y="urn:own"/></x:b></r>
        <p:add sel="r/y:a" type="@y:n">1</p:add><p:remove sel="r/namespace::u"/> ⇒ <r xmlns:x="urn:x"><x:a x:n="1"/></r>
        <p:replace sel="r/namespace::x">urn:new</p:replace><p:add sel="r/*" type="namespace::n">urn:n</p:add> ⇒ <r xmlns:x="urn:new" xmlns:u="urn:u"><x:a xmlns:n="urn:n"/></r>
        <p:remove sel="r/namespace::x"/> ⇒ invalid-namespace-prefix
        <p:remove sel="r/y:a/namespace::u"/> ⇒ unlocated-node
        <p:replace sel="r/namespace::u"/> ⇒ invalid-namespace-uri
    "#,
    );
}

#[test]
fn faults_have_the_codes_of_the_rfc() {
    check_patches(
        "<r><a k='1'/><a/></r>",
        r#"
        <p:remove sel="r/a"/> ⇒ unlocated-node
        <p:remove sel="r/b"/> ⇒ unlocated-node
        <p:remove sel="r"/> ⇒ invalid-root-element-operation
        <p:add sel="r" pos="after"><s/></p:add> ⇒ invalid-root-element-operation
        <p:remove sel="r/a[1]" ws="after"/> ⇒ invalid-whitespace-directive
        <p:replace sel="r/a[1]">text</p:replace> ⇒ invalid-node-types
        <p:add sel="r/a[1]" type="@k">2</p:add> ⇒ invalid-attribute-value
        <p:add sel="r" pos="inside"/> ⇒ invalid-attribute-value
        <p:remove sel="delete node r/a"/> ⇒ invalid-attribute-value
        <p:remove sel="q:r"/> ⇒ invalid-namespace-prefix
        <p:move sel="r"/> ⇒ invalid-patch-directive
        <p:remove/> ⇒ invalid-diff-format
    "#,
    );
}
