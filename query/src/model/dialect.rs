//! The two sets of rules for conversions, comparisons and numbers.
//!
//! The grammar, the functions and the evaluator are the same for both. They differ in few places:
//!
//! | | `xpath-1.0` | `xquery-3.1` |
//! | --- | --- | --- |
//! | a number ([`super::atomic`]) | one kind of double, unless it is cast or has too many digits | four types |
//! | text as a number ([`super::arithmetic`]) | NaN if it is none | an error if it is none |
//! | `<` on two texts ([`super::compare`]) | compares numbers | compares strings |
//! | nodes beside a boolean | whether there are any | their values |
//! | several nodes for one | the first | an error |
//! | an argument of the wrong type | converted | an error |

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Dialect {
    #[default]
    XPath1,
    XQuery,
}

impl Dialect {
    pub fn name(self) -> &'static str {
        match self {
            Dialect::XPath1 => "xpath-1.0",
            Dialect::XQuery => "xquery-3.1",
        }
    }

    pub fn named(name: &str) -> Option<Dialect> {
        [Dialect::XPath1, Dialect::XQuery].into_iter().find(|dialect| dialect.name() == name)
    }

    /// Whether the standard's rules hold, which raise an error where XPath 1.0 converts.
    #[inline]
    pub(crate) fn is_strict(self) -> bool {
        self == Dialect::XQuery
    }

    /// The error code for a fault that the two dialects name differently.
    pub(crate) fn code(self, xpath: &'static str, xquery: &'static str) -> &'static str {
        if self.is_strict() { xquery } else { xpath }
    }
}
