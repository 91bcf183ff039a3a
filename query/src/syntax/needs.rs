//! What an expression depends on, and the one walk over its parts from which that follows.

use super::{Boundary, CAPTURES, CATCH_VARIABLES, Clause, Expr, NodeName, Op, Reference, Slot, Walk};
use crate::library::{Builtin, Environment};

/// A set of local variables. The last bit stands for all high slots, and is never cleared.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Slots(u128);

impl Slots {
    const HIGH: usize = 127;

    pub fn add(&mut self, slot: Slot) {
        self.0 |= 1 << slot.min(Slots::HIGH);
    }

    pub fn add_all(&mut self, others: Slots) {
        self.0 |= others.0;
    }

    pub fn may_hold(self, slot: Slot) -> bool {
        self.0 >> slot.min(Slots::HIGH) & 1 == 1
    }

    /// Whether each of these is known to be among the others.
    pub fn is_within(self, others: Slots) -> bool {
        self.0 & !others.0 == 0 && !self.may_hold(Slots::HIGH)
    }

    pub fn innermost(self) -> Option<Slot> {
        self.0.checked_ilog2().map(|slot| slot as Slot)
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Needs {
    /// The free local variables.
    pub variables: Slots,
    pub item: bool,
    pub position: bool,
    pub size: bool,
    /// The root of the context node.
    pub root: bool,
    /// It may make new nodes or pending updates, so that two evaluations are not as one.
    pub creates: bool,
    /// The levels of expressions below it, on which every pass recurses.
    pub height: u32,
}

impl Needs {
    pub fn varies_by_item(&self) -> bool {
        self.item || self.position || self.size
    }

    pub fn has_focus(&self) -> bool {
        self.varies_by_item() || self.root
    }

    pub fn add(&mut self, other: Needs) {
        self.add_unfocused(other);
        self.item |= other.item;
        self.position |= other.position;
        self.size |= other.size;
        self.root |= other.root;
    }

    /// Adds the needs of a part that has a focus of its own.
    pub fn add_unfocused(&mut self, other: Needs) {
        self.variables.add_all(other.variables);
        self.creates |= other.creates;
        self.height = self.height.max(other.height + 1);
    }
}

/// What a walk over an expression meets, in the order of the text.
pub enum Part<'a> {
    Operand(&'a mut Expr),
    /// An operand that may be an updating expression if the whole may.
    Branch(&'a mut Expr),
    /// The `modify` clause, which must be one.
    Modify(&'a mut Expr),
    /// Evaluated for each of many items, with that item as its focus.
    Focused(&'a mut Expr),
    /// The parts that follow see this variable.
    Bind(Slot),
    /// The parts that follow are evaluated many times.
    Loop,
}

impl Expr {
    /// Works out [`Expr::needs`] from those of its parts.
    pub fn refresh(&mut self) {
        let mut needs = Needs::default();
        let whole_focus = Needs { item: true, position: true, size: true, ..needs };
        match self.op {
            Op::Local(slot) => needs.variables.add(slot),
            Op::Context => needs.item = true,
            Op::Root => needs.root = true,
            Op::Captured(_) => needs.variables.add(CAPTURES),
            Op::Builtin(definition, ref arguments) => match definition.builtin {
                Builtin::Environment(Environment::Position) => needs.position = true,
                Builtin::Environment(Environment::Last) => needs.size = true,
                _ if definition.uses_focus(arguments.len()) => needs = whole_focus,
                _ => needs.creates = definition.creates(),
            },
            Op::Function(Reference::Builtin(definition, arity), _) if definition.uses_focus(arity) => {
                needs = whole_focus
            }
            Op::Call(..) | Op::Apply(..) | Op::Construct(_) | Op::Update(_) | Op::Output(_) | Op::Transform(_) => {
                needs.creates = true
            }
            _ => {}
        }
        let mut bound = Slots::default();
        self.parts(&mut |part| match part {
            Part::Operand(expr) | Part::Branch(expr) | Part::Modify(expr) => needs.add(expr.needs),
            Part::Focused(expr) => needs.add_unfocused(expr.needs),
            Part::Bind(slot) if slot < Slots::HIGH => bound.add(slot),
            Part::Bind(_) | Part::Loop => {}
        });
        needs.variables.0 &= !bound.0;
        self.needs = needs;
    }

    pub fn parts(&mut self, visit: &mut dyn FnMut(Part)) {
        use Part::{Bind, Branch, Focused, Modify, Operand};
        match &mut self.op {
            Op::Literal(_) | Op::Local(_) | Op::Captured(_) | Op::Global(_) => {}
            Op::Context | Op::Root | Op::Documents | Op::Collection => {}
            Op::Sequence(all) => all.iter_mut().for_each(|expr| visit(Branch(expr))),
            Op::And(all)
            | Op::Or(all)
            | Op::Builtin(_, all)
            | Op::Call(_, all)
            | Op::Function(_, all)
            | Op::SquareArray(all) => all.iter_mut().for_each(|expr| visit(Operand(expr))),
            Op::Map(entries) => entries.iter_mut().flatten().for_each(|expr| visit(Operand(expr))),
            Op::Apply(function, arguments) => {
                visit(Operand(function));
                arguments.iter_mut().flatten().for_each(|expr| visit(Operand(expr)));
            }
            Op::Member(holder, key) => [holder].into_iter().chain(key).for_each(|expr| visit(Operand(expr))),
            Op::Each(both) => {
                let [items, step] = &mut **both;
                [Operand(items), Focused(step)].into_iter().for_each(visit);
            }
            Op::Compare(_, both) | Op::Range(both) => both.iter_mut().for_each(|expr| visit(Operand(expr))),
            Op::InstanceOf(expr, _) | Op::Treat(expr, _) | Op::Hoisted(_, expr) => visit(Operand(expr)),
            Op::CurlyArray(expr) | Op::Output(expr) => visit(Operand(expr)),
            Op::Cast(cast) => visit(Operand(&mut cast.value)),
            Op::Set(first, rest) => {
                visit(Operand(first));
                rest.iter_mut().for_each(|(_, expr)| visit(Operand(expr)));
            }
            Op::Arithmetic(first, rest) => {
                visit(Operand(first));
                rest.iter_mut().for_each(|(_, expr)| visit(Operand(expr)));
            }
            Op::Path(path) => {
                visit(Operand(&mut path.start));
                for hop in &mut path.hops {
                    if let Walk::Map(step) = &mut hop.walk {
                        visit(Focused(step));
                    }
                    hop.predicates.iter_mut().for_each(|predicate| visit(Focused(&mut predicate.test)));
                }
            }
            Op::If(parts) => {
                let [condition, then, otherwise] = &mut **parts;
                [Operand(condition), Branch(then), Branch(otherwise)].into_iter().for_each(visit);
            }
            Op::Flwor(flwor) => {
                flwor.clauses.iter_mut().for_each(|clause| clause.parts(visit));
                visit(Branch(&mut flwor.result));
            }
            Op::Switch(operand, cases) => {
                visit(Operand(operand));
                for (values, result) in cases {
                    values.iter_mut().map(Operand).chain([Branch(result)]).for_each(&mut *visit);
                }
            }
            Op::Typeswitch(operand, cases) => {
                visit(Operand(operand));
                for case in cases {
                    [Bind(case.slot), Branch(&mut case.result)].into_iter().for_each(&mut *visit);
                }
            }
            Op::Try(body, catches) => {
                visit(Branch(body));
                for catch in catches {
                    let variables = (catch.slot..).take(CATCH_VARIABLES.len()).map(Bind);
                    variables.chain([Branch(&mut catch.result)]).for_each(&mut *visit);
                }
            }
            Op::Construct(constructor) => {
                if let NodeName::Computed(name, _) = &mut constructor.name {
                    visit(Operand(name));
                }
                constructor.content.iter_mut().for_each(|expr| visit(Operand(expr)));
            }
            Op::Update(update) => {
                [Operand(&mut update.source), Operand(&mut update.target)].into_iter().for_each(visit)
            }
            Op::Transform(transform) => {
                for (slot, source) in &mut transform.copies {
                    [Operand(source), Bind(*slot)].into_iter().for_each(&mut *visit);
                }
                [Modify(&mut transform.modify), Operand(&mut transform.result)].into_iter().for_each(visit);
            }
        }
    }

    /// Visits the expressions directly below this one.
    pub fn children(&mut self, visit: &mut dyn FnMut(&mut Expr)) {
        self.parts(&mut |part| match part {
            Part::Operand(expr) | Part::Branch(expr) | Part::Modify(expr) | Part::Focused(expr) => visit(expr),
            Part::Bind(_) | Part::Loop => {}
        });
    }
}

impl Clause {
    pub fn parts(&mut self, visit: &mut dyn FnMut(Part)) {
        use Part::{Bind, Loop, Operand};
        match self {
            Clause::For { source, .. } => [Operand(source), Loop].into_iter().for_each(&mut *visit),
            Clause::Let { value: expr, .. } | Clause::Where(expr) => visit(Operand(expr)),
            Clause::Count { .. } => {}
            Clause::Order { keys, .. } => keys.iter_mut().for_each(|order| visit(Operand(&mut order.key))),
            Clause::Group { keys, .. } => keys.iter_mut().for_each(|group| visit(Operand(&mut group.key))),
            Clause::Window(window) => {
                [Operand(&mut window.source), Loop].into_iter().for_each(&mut *visit);
                for Boundary { slots, test } in [&mut window.start].into_iter().chain(&mut window.end) {
                    slots.iter().flatten().copied().map(Bind).chain([Operand(test)]).for_each(&mut *visit);
                }
            }
        }
        self.binds().into_iter().for_each(|slot| visit(Bind(slot)));
    }
}
