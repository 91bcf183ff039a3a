//! Paths that only go down, for those who name nodes without evaluating an expression.

use dataguide::Pattern;
use tree::Binding;

use crate::error::Error;
use crate::parse::{Environment, Limits, parse};
use crate::syntax::{Hop, Op, Walk};

const LIMITS: Limits = Limits { bytes: 4 << 10, depth: 16 };

/// The steps of a path such as `/a//b`, `b/@c` or `.`. `None` if the expression is anything else.
pub fn downward_path(text: &str, namespaces: &[Binding]) -> Result<Option<Pattern>, Error> {
    let program = parse(text, &Environment { namespaces, limits: LIMITS, ..Environment::default() })?;
    Ok(match &program.main.expr.op {
        Op::Documents => Some(Pattern::new(Vec::new())),
        Op::Path(path) => match (&path.start.op, &path.hops[..]) {
            (Op::Documents, [Hop { walk: Walk::Down { pattern, .. }, predicates, .. }]) if predicates.is_empty() => {
                Some(pattern.clone())
            }
            _ => None,
        },
        _ => None,
    })
}
