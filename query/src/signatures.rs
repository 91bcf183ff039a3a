//! Calls every built-in function with arguments of every kind. None may panic, and each result must have its declared type.

use fastrand::Rng;
use tree::Sandbox;

use crate::model::sequence_type::{ItemType, SequenceType};
use crate::{Dialect, Environment, Error, Value, compile, library};

const VALUES: &str = "(); 0; -1; 2; 1 to 3; 170141183460469231731687303715884105727; 2.5; 1e308; xs:float('NaN'); ''; 'a'; \
    'é𝄞 [Y] 0.0'; '<a/>'; '[1]'; '(a)|b'; 'i'; true(); xs:anyURI('http://h/'); xs:QName('fn:abs'); xs:date('2024-02-29'); \
    xs:dateTime('2024-01-01T00:00:00+14:00'); xs:time('24:00:00'); xs:dayTimeDuration('-PT1H'); xs:hexBinary('0A'); \
    .; //a; (//a)[1]; //@k; //comment(); <e>2</e>; /*/namespace::*; map {}; map {'a': 1}; []; [1, 'a']; abs#1; concat#2; \
    function($x) { true() }";

/// Whether a value is likely to be taken for a parameter, so that many calls get as far as a result.
fn suits(value: &str, wanted: &SequenceType) -> bool {
    let starts = |all: &[&str]| all.iter().any(|start| value.starts_with(start));
    match &wanted.item {
        ItemType::Atomic(kind) if kind.name() == "xs:string" => starts(&["'"]),
        ItemType::Atomic(kind) => {
            value.starts_with(kind.name()) || kind.temporal().is_none() && starts(&["0", "2", "1"])
        }
        ItemType::Node(_) => starts(&[".", "(//", "<", "//"]),
        ItemType::Map(_) => starts(&["map"]),
        ItemType::Array(_) => starts(&["["]),
        ItemType::Function(_) => value.contains('#') || starts(&["function"]),
        _ => true,
    }
}

#[test]
fn every_function_keeps_to_its_signature() {
    let (mut sandbox, rng, mut answered) = (Sandbox::new(2), &mut Rng::with_seed(1), 0);
    sandbox.put("a", "<r xmlns:p='urn:p'><a k='1'>2</a><a/><!--c--></r>").unwrap();
    let (view, values) = (sandbox.view(), VALUES.split("; ").collect::<Vec<_>>());
    for (definition, round) in
        library::all().iter().flat_map(|definition| (0..24).map(move |round| (definition, round)))
    {
        let signature = definition.signature(rng.usize(definition.least..=definition.most.min(5)));
        let mut argument = |wanted| {
            let suitable: Vec<&str> =
                values.iter().copied().filter(|value| round % 4 == 0 || suits(value, wanted)).collect();
            format!("({})", rng.choice(suitable).unwrap_or("()"))
        };
        let arguments = signature.parameters.iter().map(&mut argument).collect::<Vec<_>>().join(", ");
        let reference = if round % 3 == 0 { format!("#{}", signature.parameters.len()) } else { String::new() };
        let text = format!("{}{reference}({arguments}) instance of {}", definition.name, signature.result);
        let default_language = if round % 2 == 0 { Dialect::XQuery } else { Dialect::XPath1 };
        let expression = compile(&text, &Environment { default_language, ..Environment::default() });
        match expression.and_then(|expression| expression.evaluate(&view, None, &[])) {
            Ok(outcome) => {
                let has_type = outcome.items[0].render(&view).unwrap().value == Value::Boolean(true);
                assert!(has_type || default_language == Dialect::XPath1, "{text}");
                answered += 1;
            }
            Err(Error::Static { code, .. }) => assert_eq!(code, "XPST0017", "{text}"),
            Err(error) => assert!(matches!(error, Error::Dynamic { .. }), "{text}: {error}"),
        }
    }
    assert!(answered > library::all().len() * 10, "only {answered} calls had a result");
}
