//! The pictures of integers, numbers, dates and times.

use xmltm_datatypes::{DecimalFormat, Error, Number, format_integer, format_number, format_temporal};

use crate::{decimal, shown, temporal};

#[test]
fn integers_are_written_in_every_numbering() {
    for (value, picture, expected) in [
        (-47, "0000", "-0047"),
        (9876543, "#'##0", "9'876'543"),
        (9876543210, "#,##,##0", "98765,43,210"),
        (47, "०,०००", "०,०४७"),
        (47, "𝟙𝟙𝟙", "𝟘𝟜𝟟"),
        (112, "1;o", "112th"),
        (703, "A", "AAA"),
        (0, "a", "0"),
        (1949, "i", "mcmxlix"),
        (1_000_000, "I", "1000000"),
        (3_000_042, "w", "three million and forty-two"),
        (312, "Ww;o", "Three Hundred and Twelfth"),
        (90, "W;o(-e)t", "NINETIETH"),
        (8, "?", "8"),
    ] {
        assert_eq!(shown(format_integer(value, picture, None)), expected, "{picture}");
    }
    assert!(shown(format_integer(i128::MIN, "w", None)).starts_with("-one hundred and seventy undecillion"));
    for picture in ["", ";o", "00#", ",00", "00,", "0,,0", "0x0", "0०", "0;x", "0;o()"] {
        assert_eq!(shown(format_integer(1, picture, None)), "FODF1310", "{picture}");
    }
}

#[test]
fn numbers_follow_their_picture() {
    let exact = |text| Number::Exact(decimal(text));
    for (value, picture, expected) in [
        (exact("9876543.125"), "#,##0.00", "9,876,543.12"),
        (exact("-8.5"), "€0.00;(€0.00)", "(€8.50)"),
        (exact("-8.5"), "0 metres", "-8 metres"),
        (exact("0.75"), "#.###", ".75"),
        (exact("0.4"), "#", "0"),
        (exact("0.1234567"), "0.000,###,#", "0.123,456,7"),
        (exact("0.0625"), "0.#‰", "62.5‰"),
        (exact("0.000731"), "00.0e00", "73.1e-05"),
        (exact("4500"), "#.##e0", "0.45e4"),
        (Number::Float(0.1), "0.############", "0.1"),
        (Number::Double(1e21), "#,###", "1,000,000,000,000,000,000,000"),
        (Number::Double(-0.0), "0.0", "-0.0"),
        (Number::Double(f64::NEG_INFINITY), "[0]", "-[Infinity]"),
        (Number::Double(f64::NAN), "[0]", "NaN"),
    ] {
        assert_eq!(shown(format_number(&value, picture, &DecimalFormat::default())), expected, "{picture}");
    }
    for picture in ["", "x", "0;", "0;0;0", "0.0.0", "0%%", "0 0", "0,.0", "0,", "0#", ".#0", "0e#", "0e0e0", "0e0%"] {
        assert_eq!(shown(format_number(&exact("1"), picture, &DecimalFormat::default())), "FODF1310", "{picture}");
    }
}

#[test]
fn a_decimal_format_changes_the_picture_and_the_result() {
    let mut format = DecimalFormat::default();
    format.set("decimal-separator", ",").unwrap();
    assert_eq!(format.check().unwrap_err().code, "XQST0098");
    for (property, value) in [("grouping-separator", "."), ("minus-sign", "−"), ("zero-digit", "०"), ("NaN", "?")] {
        format.set(property, value).unwrap();
    }
    format.check().unwrap();
    assert_eq!(shown(format_number(&Number::Double(-1234.5), "#.##०,००", &format)), "−१.२३४,५०");
    assert_eq!(shown(format_number(&Number::Float(f32::NAN), "#", &format)), "?");
    for (property, value, code) in
        [("zero-digit", "1", "XQST0097"), ("percent", "", "XQST0097"), ("x", "y", "XPST0003")]
    {
        assert_eq!(format.set(property, value).unwrap_err().code, code);
    }
}

fn formatted(value: &str, picture: &str) -> String {
    shown(format_temporal(&temporal(value), picture, None, None, None))
}

#[test]
fn markers_write_each_component() {
    for (picture, expected) in [
        ("[Y]-[M01]-[D01] [[[d]]]", "2021-01-02 [2]"),
        ("[Y01] [Y,*-3] [Y,6] [YI] [Yw] [EN]", "21 21 002021 MMXXI two thousand and twenty-one AD"),
        ("[FNn], [D1o] [MNn]", "Saturday, 2nd January"),
        ("[F] [FN,*-4] [Mn,4-4] [MNn,9]| [DWwo] [DN]", "saturday SAT janu January  | Second 2"),
        ("[W] [w] [F0]", "53 5 6"),
        ("[H01] [h]:[m]:[s] [P] [PN,*-1] [PNn,4-4]", "00 12:07:09 am A A.M."),
        ("[f] [f00] [f0,1-1] [f000000] [f0 0.#] [f,6]", "0789 07 0 078900 07.8 078900"),
        ("[ D ๐ ๑ ]", "๐๒"),
    ] {
        assert_eq!(formatted("2021-01-02T00:07:09.0789", picture), expected);
    }
    assert_eq!(formatted("2024-12-30", "[W] [w] [d]"), "1 1 365");
    assert_eq!(formatted("-0044-03-15", "[Y] [EN]"), "44 BC");
}

#[test]
fn timezones_have_many_forms() {
    for (zone, expected) in [
        ("", "||||||J|"),
        ("Z", "+00:00|+0|+0000|+0.00|Z|GMT+00:00|Z|GMT"),
        ("-03:00", "-03:00|-3|-0300|-3.00|-03:00|GMT-03:00|P|-03:00"),
        ("+10:00", "+10:00|+10|+1000|+10.00|+10:00|GMT+10:00|K|+10:00"),
        ("+05:45", "+05:45|+5:45|+0545|+5.45|+05:45|GMT+05:45|+05:45|+05:45"),
    ] {
        assert_eq!(formatted(&format!("12:00:00{zone}"), "[Z]|[Z1]|[Z0001]|[Z0.01]|[Z01:01t]|[z]|[ZZ]|[ZN]"), expected);
    }
}

#[test]
fn faulty_markers_are_refused() {
    for picture in ["[", "]", "[]", "[Q]", "[Y[M]", "[Y,]", "[Y,0]", "[Y,3-2]", "[Y,1-x]", "[D0#]"] {
        assert_eq!(formatted("2021-01-02", picture), "FOFD1340", "{picture}");
    }
    assert_eq!(formatted("2021-01-02", "[H]"), "FOFD1350");
    assert_eq!(formatted("10:00:00", "[D]"), "FOFD1350");
    assert_eq!(formatted("2021-01-02", "[Y,99999999999999999999999]"), Error::LIMIT);
    assert_eq!(formatted("2021-01-02", &"[Y,9000]".repeat(2)), Error::LIMIT);
}

#[test]
fn other_languages_and_calendars_fall_back_with_a_note() {
    for (language, calendar, expected) in [
        ("en-GB", "Q{}ISO", "May ISO"),
        ("fr", "AD", "[Language: en]May AD"),
        ("", "AH", "[Calendar: AD]May AD"),
        ("en", "Q{urn:example}lunar", "[Calendar: AD]May AD"),
        ("en", "lunar", "FOFD1340"),
    ] {
        let text = format_temporal(&temporal("2021-05-02"), "[MNn] [CN]", Some(language), Some(calendar), None);
        assert_eq!(shown(text), expected);
    }
}
