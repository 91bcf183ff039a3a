//! The functions that write a number or a date by a picture.

use datatypes::{DecimalFormat, Number};
use tree::QName;

use super::Call;
use crate::error::{Res, fail, quoted};
use crate::eval::types::parse_qname;
use crate::library::Formats;
use crate::model::atomic::Atomic;
use crate::model::sequence::Seq;

impl Call<'_> {
    pub fn formats(&self, function: Formats) -> Res<Seq> {
        let (value, picture, third) = (self.atomic(0)?, self.string(1)?, self.optional_string(2)?);
        // A picture can make its output a few dozen times as long as it is.
        self.budget().work(16 + picture.len())?;
        self.budget().expect(picture.len().saturating_mul(64))?;
        match (function, value) {
            (Formats::Integer, None) => self.text(""),
            (Formats::Integer, Some(value)) => {
                self.text(&datatypes::format_integer(self.whole(0, &value)?, &picture, third.as_deref())?)
            }
            (Formats::Number, value) => {
                let number = match self.context.or_nan(value, &self.arguments[0]) {
                    Some(Atomic::Float(number)) => Number::Float(number),
                    Some(value) => value
                        .decimal()
                        .filter(|_| value.is_exact())
                        .map_or_else(|| Number::Double(value.number()), Number::Exact),
                    None => Number::Double(f64::NAN),
                };
                self.context.machine.ambiguities.note_all_written();
                self.text(&datatypes::format_number(&number, &picture, &self.decimal_format(third.as_deref())?)?)
            }
            (Formats::Temporal, value) => {
                let (calendar, place) = (self.optional_string(3)?, self.optional_string(4)?);
                let mut hints = self.context.machine.hints.borrow_mut();
                if let Some(place) = place.as_ref().filter(|place| place.contains('/') && hints.is_empty()) {
                    hints.push(format!("the place {} is not known: use adjust-dateTime-to-timezone()", quoted(place)));
                }
                let Some(value) = value.as_ref().and_then(Atomic::as_temporal) else { return Ok(Seq::Empty) };
                self.text(&datatypes::format_temporal(
                    value,
                    &picture,
                    third.as_deref(),
                    calendar.as_deref(),
                    place.as_deref(),
                )?)
            }
        }
    }

    fn decimal_format(&self, name: Option<&str>) -> Res<DecimalFormat> {
        let settings = self.context.settings();
        let name =
            name.map_or(Ok(QName::default()), |name| parse_qname(name, &settings.namespaces, false, ["FODF1280"; 2]))?;
        match settings
            .decimal_formats
            .iter()
            .find(|(own, _)| own.local == name.local && own.namespace == name.namespace)
        {
            Some((_, format)) => Ok(format.clone()),
            None if name.local.is_empty() => Ok(DecimalFormat::default()),
            None => {
                fail("FODF1280", format!("there is no decimal format {name}: write `declare decimal-format {name} …;`"))
            }
        }
    }
}
