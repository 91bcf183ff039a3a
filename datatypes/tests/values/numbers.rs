//! Decimals, doubles and floats.

use std::collections::HashSet;

use xmltm_datatypes::{Decimal, Rounding, double_to_string, float_to_string, parse_double, parse_float};

use crate::{decimal, shown};

#[test]
fn decimals_are_read_and_written_canonically() {
    for (text, expected) in [("+007.500", "7.5"), ("-.0", "0"), ("1200.", "1200"), ("-.00000000025", "-0.00000000025")]
    {
        assert_eq!(shown(Decimal::parse(text)), expected);
    }
    for text in ["", ".", "-", "1e3", "1_0", "1.2.3", "+-1", " 1", "٣", "NaN"] {
        assert_eq!(shown(Decimal::parse(text)), "FORG0001", "{text}");
    }
}

#[test]
fn decimal_arithmetic_is_exact() {
    for (left, operator, right, expected) in [
        ("0.1", "+", "0.2", "0.3"),
        ("9007199254740993", "-", "0.5", "9007199254740992.5"),
        ("2.5", "*", "-40", "-100"),
        ("1", "div", "8", "0.125"),
        ("-2", "div", "3", "-0.6666666666666666666666666666666666666667"),
        ("7", "div", "0.0001", "70000"),
        ("-7.5", "idiv", "2", "-3"),
        ("-7.5", "mod", "2", "-1.5"),
        ("7.5", "mod", "-0.2", "0.1"),
        ("1", "div", "0", "FOAR0001"),
        ("1", "idiv", "0", "FOAR0001"),
        ("1", "mod", "0", "FOAR0001"),
    ] {
        let operation = match operator {
            "+" => Decimal::plus,
            "-" => Decimal::minus,
            "*" => Decimal::times,
            "div" => Decimal::divided_by,
            "idiv" => Decimal::integer_divided_by,
            _ => Decimal::modulo,
        };
        assert_eq!(shown(operation(&decimal(left), &decimal(right))), expected, "{left} {operator} {right}");
    }
}

#[test]
fn equal_decimals_hash_alike() {
    let product = decimal("2.5").times(&decimal("4")).unwrap();
    let rounded = decimal("12").round(-1, Rounding::Floor);
    assert!(product.is_integer());
    assert_eq!(HashSet::from([product, rounded, decimal("10.00"), Decimal::from(10)]).len(), 1);
}

#[test]
fn each_rounding_goes_its_own_way() {
    for (value, digits, expected) in [
        ("2.5", 0, ["2", "3", "3", "2"]),
        ("-3.5", 0, ["-4", "-3", "-3", "-4"]),
        ("-0.004", 2, ["-0.01", "0", "0", "0"]),
        ("8450", -2, ["8400", "8500", "8500", "8400"]),
        ("1.25", i64::MAX, ["1.25"; 4]),
    ] {
        let roundings = [Rounding::Floor, Rounding::Ceiling, Rounding::HalfUp, Rounding::HalfEven];
        assert_eq!(roundings.map(|rounding| decimal(value).round(digits, rounding).to_string()), expected);
    }
    assert!(decimal("77").round(i64::MIN, Rounding::HalfUp).is_zero());
}

#[test]
fn the_length_of_a_decimal_is_bounded() {
    let largest = decimal(&"9".repeat(1000));
    let smallest = decimal(&format!(".{}1", "0".repeat(1099)));
    assert_eq!(shown(largest.plus(&decimal("1"))), "FOAR0002");
    assert_eq!(shown(largest.divided_by(&smallest)), "FOAR0002");
    assert_eq!(shown(largest.divided_by(&decimal("2"))), format!("4{}.5", "9".repeat(999)));
    assert_eq!(shown(smallest.times(&smallest)), "0");
    assert_eq!(shown(Decimal::parse(&"1".repeat(1001))), "FOCA0001");
    assert_eq!(shown(Decimal::parse(&format!(".{}", "1".repeat(1101)))), "FOCA0006");
    assert_eq!(shown(Decimal::parse(&format!("{0}1.{0}", "0".repeat(5000)))), "1");
}

#[test]
fn decimals_convert_to_and_from_binary_numbers() {
    assert_eq!(Decimal::from_f64(0.1), Some(decimal("0.1")));
    assert_eq!(Decimal::from_f32(0.1), Some(decimal("0.1")));
    assert_eq!(Decimal::exact(0.1f32.into()), Some(decimal("0.100000001490116119384765625")));
    assert_eq!([Decimal::from_f64(f64::NAN), Decimal::exact(f64::INFINITY)], [None, None]);
    for value in [5e-324, f64::MAX, -123.456, 0.0] {
        assert_eq!(Decimal::exact(value).unwrap().to_f64(), value);
        assert_eq!(Decimal::from_f64(value).unwrap().to_f64(), value);
    }
    // Rounding to a double first would make this a tie, and round it down.
    assert_eq!(decimal("16777217.000000000001").to_f32(), 16777218.0);
    assert_eq!(decimal("-41.9").to_i128(), Some(-41));
    assert_eq!(decimal(&"9".repeat(39)).to_i128(), None);
}

#[test]
fn doubles_and_floats_are_read_and_written_as_xpath_says() {
    for (text, expected) in [
        ("999999.5", "999999.5"),
        ("1000000", "1.0E6"),
        ("+1e-6", "0.000001"),
        ("-.25E-6", "-2.5E-7"),
        ("3.", "3"),
        ("-0", "-0"),
        ("+INF", "INF"),
        ("-1e999", "-INF"),
        ("NaN", "NaN"),
    ] {
        assert_eq!(double_to_string(parse_double(text).unwrap()), expected);
        assert_eq!(float_to_string(parse_float(text).unwrap()), expected);
    }
    for text in ["", ".", "inf", "Infinity", "-NaN", "nan", "1e", "e1", "1e1.", "0x10"] {
        assert_eq!(parse_double(text), None, "{text}");
    }
}
