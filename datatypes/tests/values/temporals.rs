//! Dates, times and durations.

use xmltm_datatypes::TemporalType::*;
use xmltm_datatypes::{Field, Temporal, parse_ietf_date};

use crate::{decimal, shown, temporal};

#[test]
fn values_are_read_and_written_canonically() {
    for (kind, text, expected) in [
        (DateTime, "2023-12-31T24:00:00-00:00", "2024-01-01T00:00:00Z"),
        (DateTime, "-0044-03-15T11:00:07.250-00:01", "-0044-03-15T11:00:07.25-00:01"),
        (Date, "0000-02-29+14:00", "0000-02-29+14:00"),
        (Time, "24:00:00", "00:00:00"),
        (Time, "08:00:00.12345678901234567899", "08:00:00.123456789012345678"),
        (GYear, "12021-03:00", "12021-03:00"),
        (GYearMonth, "2021-03", "2021-03"),
        (GMonthDay, "--02-29", "--02-29"),
        (GDay, "---31Z", "---31Z"),
        (GMonth, "--04", "--04"),
        (Duration, "-P14M1DT25H0.50S", "-P1Y2M2DT1H0.5S"),
        (Duration, "P0Y", "PT0S"),
        (Months, "-P0Y", "P0M"),
        (Seconds, "PT90M", "PT1H30M"),
        (Date, "9999999999999-01-01", "FODT0001"),
        (GYear, "123456789012345678901234", "FODT0001"),
        (Months, "P999999999999999999Y", "FODT0002"),
        (Seconds, "P9999999999999999D", "FODT0002"),
    ] {
        assert_eq!(shown(kind.parse(text)), expected, "{text}");
    }
}

#[test]
fn malformed_values_are_refused() {
    for (kind, texts) in [
        (DateTime, &["2024-01-01", "2024-01-01T24:00:01", "2024-01-01T10:00:00ZZ", "2024-01-01T10:00:00."][..]),
        (Date, &["2023-02-29", "02024-01-01", "2024-1-1", "2024-01-01+14:01", "99999999999999-13-01", "é"]),
        (Time, &["10:00", "10:00:60", "10:00:00+5:00"]),
        (GMonthDay, &["--02-30", "02-01"]),
        (GMonth, &["--04--", "--13"]),
        (Duration, &["P", "PT", "P3DT", "P1M1Y", "P1.5D", "PT.5S", "PT5.S", "P-1D", "P+1D", "P1H", "1D"]),
        (Months, &["P1D", "P1YT0S"]),
        (Seconds, &["P0M1D"]),
    ] {
        for text in texts {
            assert_eq!(shown(kind.parse(text)), "FORG0001", "{text}");
        }
    }
}

#[test]
fn casts_keep_the_fields_that_the_target_has() {
    let moment = temporal("2024-02-29T23:30:00-02:00");
    for (kind, local) in [
        (Date, "2024-02-29"),
        (Time, "23:30:00"),
        (GYearMonth, "2024-02"),
        (GYear, "2024"),
        (GMonthDay, "--02-29"),
        (GDay, "---29"),
        (GMonth, "--02"),
    ] {
        let cast = moment.cast(kind).unwrap();
        assert_eq!(cast.to_string(), format!("{local}-02:00"));
        assert_eq!(cast.measure(), temporal(&cast.to_string()).measure());
    }
    assert_eq!(temporal("P1Y2D").cast(Months).unwrap().to_string(), "P1Y");
    assert_eq!(temporal("P1Y2D").cast(Seconds).unwrap().to_string(), "P2D");
    for (text, kind) in [("2024-01-01", Time), ("10:00:00", DateTime), ("2024", Date), ("P1D", Date), ("2024", Months)]
    {
        assert!(temporal(text).cast(kind).is_none(), "{text}");
    }
}

#[test]
fn values_compare_in_utc() {
    let measure = |text| temporal(text).measure();
    assert_eq!(measure("2024-05-01T12:00:00"), measure("2024-05-01T14:00:00+02:00"));
    assert_eq!(measure("P0M"), measure("PT0S"));
    assert_ne!(measure("P1M"), measure("P30D"));
    assert!(measure("2024-05-01+01:00") < measure("2024-05-01"));
    assert!(measure("23:00:00-02:00") > measure("01:00:00Z"));
    assert_eq!(temporal("1970-01-02+01:00").epoch_seconds(), Some(82_800.0));
    assert_eq!(temporal("1969-12-31T23:59:59.5").epoch_seconds(), Some(-0.5));
    assert!(Temporal::now().measure() > measure("2020-01-01T00:00:00Z"));
}

#[test]
fn fields_are_local_and_have_the_sign_of_their_duration() {
    let fields = |text| {
        let all = [Field::Year, Field::Month, Field::Day, Field::Hour, Field::Minute, Field::Second];
        all.map(|field| temporal(text).field(field).map_or("_".to_owned(), |value| value.to_string())).join(" ")
    };
    assert_eq!(fields("-0003-11-30T23:05:09.75-08:00"), "-3 11 30 23 5 9.75");
    assert_eq!(fields("2024-07-04"), "2024 7 4 _ _ _");
    assert_eq!(fields("-P27MT49H61.5S"), "-2 -3 -2 -1 -1 -1.5");
}

#[test]
fn sums_follow_the_calendar() {
    for (left, operator, right, expected) in [
        ("2024-01-31", '+', "P1M", "2024-02-29"),
        ("P1Y", '+', "2024-02-29T08:00:00Z", "2025-02-28T08:00:00Z"),
        ("0001-01-01", '-', "PT1S", "0000-12-31"),
        ("23:00:00+01:00", '+', "P1900000000000000DT2H", "01:00:00+01:00"),
        ("2024-03-01", '-', "2024-02-28+06:00", "P2DT6H"),
        ("08:00:00", '-', "09:30:00", "-PT1H30M"),
        ("P1Y", '-', "P13M", "-P1M"),
        ("2024-01-01", '+', "P9000000000000Y", "FODT0001"),
        ("5000000000000-01-01", '-', "-5000000000000-01-01", "FODT0001"),
        ("-P9223372036854775807M", '-', "P1M", "FODT0002"),
        ("P1M", '+', "P1D", "XPTY0004"),
        ("P1D", '-', "2024-01-01", "XPTY0004"),
    ] {
        assert_eq!(shown(temporal(left).add(&temporal(right), operator == '-')), expected, "{left} {operator} {right}");
    }
}

#[test]
fn durations_scale_exactly() {
    assert_eq!(shown(temporal("PT1H").times(&decimal("1.1"))), "PT1H6M");
    assert_eq!(shown(temporal("PT0.001S").times(&decimal("1700000000123"))), "P19675DT22H13M20.123S");
    assert_eq!(shown(temporal("P3M").times(&decimal("-0.5"))), "-P1M");
    assert_eq!(shown(temporal("P3M").divided_by(&decimal("2"))), "P2M");
    assert_eq!(shown(temporal("P1D").divided_by(&decimal("0"))), "FODT0002");
    assert_eq!(shown(temporal("P1D").times(&decimal(&"9".repeat(999)))), "FODT0002");
    assert_eq!(shown(temporal("PT90S").ratio(&Temporal::seconds(-60))), "-1.5");
    assert_eq!(shown(temporal("P1Y").ratio(&temporal("P0M"))), "FOAR0001");
}

#[test]
fn timezones_are_set_changed_and_removed() {
    for (value, zone, expected) in [
        ("2024-01-01T01:00:00Z", Some("-PT5H30M"), "2023-12-31T19:30:00-05:30"),
        ("2024-01-01T01:00:00", Some("PT2H"), "2024-01-01T01:00:00+02:00"),
        ("2024-01-01+02:00", Some("PT0S"), "2023-12-31Z"),
        ("23:00:00-03:00", Some("PT0S"), "02:00:00Z"),
        ("23:00:00-03:00", None, "23:00:00"),
        ("23:00:00", Some("PT14H1M"), "FODT0003"),
        ("23:00:00", Some("PT30S"), "FODT0003"),
    ] {
        assert_eq!(shown(temporal(value).adjust(zone.map(temporal))), expected);
    }
    assert_eq!(temporal("2024-01-01-03:30").timezone().unwrap().to_string(), "-PT3H30M");
    assert_eq!(shown(Temporal::date_time(temporal("2024-06-01"), temporal("07:00:00Z"))), "2024-06-01T07:00:00Z");
    assert_eq!(shown(Temporal::date_time(temporal("2024-06-01+01:00"), temporal("07:00:00Z"))), "FORG0008");
}

#[test]
fn dates_of_mail_and_http_are_read() {
    for (text, expected) in [
        ("Tue, 4 Mar 2025 10:30:00 GMT", "2025-03-04T10:30:00Z"),
        (" friday 07-NOV-97 8:05:01.5pst ", "1997-11-07T08:05:01.5-08:00"),
        ("Tue Mar  4 10:30 2025", "2025-03-04T10:30:00Z"),
        ("Mar 4 10:30 +530 (UT) 2025", "2025-03-04T10:30:00+05:30"),
        ("4 Mar 2025 24:00 -3:", "2025-03-05T00:00:00-03:00"),
        ("30 Feb 2025 10:30", "FORG0010"),
        ("4 March 2025 10:30", "FORG0010"),
        ("Tue,4 Mar 2025 10:30", "FORG0010"),
        ("4 Mar 2025 10:30 +01000", "FORG0010"),
        ("4 Mar 2025 10:30 BST", "FORG0010"),
    ] {
        assert_eq!(shown(parse_ietf_date(text)), expected, "{text}");
    }
}
