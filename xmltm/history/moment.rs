//! How a request names a state of a collection.

use std::fmt;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::timestamp::Timestamp;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "Written")]
pub enum Moment {
    Version(u64),
    /// The version that was the present one at this time.
    Time(Timestamp),
}

/// A version, or a time as in RFC 3339.
#[derive(Deserialize, JsonSchema)]
#[serde(untagged, expecting = "a version or an RFC 3339 time")]
#[schemars(inline)]
enum Written {
    Number(u64),
    Text(String),
}

impl JsonSchema for Moment {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        "Moment".into()
    }

    fn inline_schema() -> bool {
        true
    }

    fn json_schema(generator: &mut schemars::SchemaGenerator) -> schemars::Schema {
        Written::json_schema(generator)
    }
}

impl TryFrom<Written> for Moment {
    type Error = String;

    fn try_from(written: Written) -> Result<Moment, String> {
        match written {
            Written::Number(version) => Ok(Moment::Version(version)),
            Written::Text(text) => text.parse(),
        }
    }
}

impl FromStr for Moment {
    type Err = String;

    fn from_str(text: &str) -> Result<Moment, String> {
        if let Some(version) = text.parse().ok().filter(|_| !text.starts_with('+')) {
            return Ok(Moment::Version(version));
        }
        // The `+` of an offset arrives as a space if it was not percent-encoded.
        let time = text.parse().or_else(|error| match text.rsplit_once(' ') {
            Some((local, offset)) => format!("{local}+{offset}").parse(),
            None => Err(error),
        });
        let expected = "is neither a version nor an RFC 3339 time with its offset, such as 2026-03-01T10:00:00Z";
        time.map(Moment::Time).map_err(|_| format!("{text:?} {expected}"))
    }
}

impl fmt::Display for Moment {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Moment::Version(version) => version.fmt(formatter),
            Moment::Time(time) => time.fmt(formatter),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_moment_is_a_version_or_a_time() {
        assert_eq!("12".parse(), Ok(Moment::Version(12)));
        for text in ["1970-01-01T01:00:01+01:00", "1970-01-01T01:00:01 01:00", "1970-01-01 00:00:01Z"] {
            assert_eq!(text.parse(), Ok(Moment::Time(Timestamp(1000))), "{text}");
        }
        for text in ["", "-1", "+1", "1970-01-01", "yesterday", "99999999999999999999"] {
            assert!(text.parse::<Moment>().is_err(), "{text}");
        }
    }
}
