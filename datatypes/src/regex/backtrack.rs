//! The engine for patterns with back-references, which no automaton can match.
//!
//! It counts every instruction and every character that it compares. A limit on backtracks alone, as other engines
//! offer, bounds no time: between two backtracks a search can read the whole text.

use std::sync::Arc;

use regex_syntax::hir::{ClassUnicode, Look};

use super::classes;
use super::syntax::{COMPILED_BYTES, Flags, Groups, Node, Pattern, Quantifier, Refusal};

/// The steps that a search may take beyond those that are linear in the text. They last some tenths of a second.
const SPARE_STEPS: usize = 1 << 26;
/// The bound on the ways back that a search remembers, each of which takes 32 bytes.
const TRAIL: usize = 1 << 20;
const UNSET: usize = usize::MAX;

#[derive(Debug)]
enum Instruction {
    /// Takes as many characters of the class as it can, and gives them back one by one.
    Take {
        class: Arc<ClassUnicode>,
        min: usize,
        max: usize,
    },
    Anchor(Look),
    BackReference(usize),
    /// Stores the position in a register. Group n has the registers 2n and 2n + 1, and loops have the later ones.
    Store(usize),
    /// Goes on at `first`, and at `second` if that fails.
    Fork {
        first: usize,
        second: usize,
    },
    Jump(usize),
    /// Starts the next round of a loop, unless this one took nothing since the register was stored.
    Again {
        register: usize,
        start: usize,
    },
}

#[derive(Debug)]
pub struct Program {
    instructions: Vec<Instruction>,
    groups: usize,
    registers: usize,
    ignores_case: bool,
}

/// A search ran out of steps or of memory.
#[derive(Debug)]
pub struct Exhausted;

impl Program {
    pub fn new(pattern: &Pattern, flags: Flags) -> Result<Program, Refusal> {
        let groups = pattern.parents.len();
        let mut program =
            Program { instructions: Vec::new(), groups, registers: 2 * groups, ignores_case: flags.ignores_case };
        program.compile(&pattern.root, &mut (COMPILED_BYTES / size_of::<Instruction>() / 2))?;
        Ok(program)
    }

    /// Repetitions are written out. `room` counts nodes, each of which adds about two instructions or none.
    fn compile(&mut self, node: &Node, room: &mut usize) -> Result<(), Refusal> {
        *room = room.checked_sub(1).ok_or(Refusal::TooLarge)?;
        match node {
            Node::Class(class) => self.instructions.push(Instruction::Take { class: class.clone(), min: 1, max: 1 }),
            Node::Anchor(look) => self.instructions.push(Instruction::Anchor(*look)),
            Node::BackReference(group) => self.instructions.push(Instruction::BackReference(*group)),
            Node::Group(group, inner) => {
                self.instructions.push(Instruction::Store(2 * group));
                self.compile(inner, room)?;
                self.instructions.push(Instruction::Store(2 * group + 1));
            }
            Node::Repeat(quantifier, inner) => self.repeat(*quantifier, inner, room)?,
            Node::Sequence(parts) => parts.iter().try_for_each(|part| self.compile(part, room))?,
            Node::Choice(branches) => {
                let mut exits = Vec::new();
                for branch in &branches[..branches.len() - 1] {
                    let fork = self.reserve();
                    self.compile(branch, room)?;
                    exits.push(self.reserve());
                    self.instructions[fork] = Instruction::Fork { first: fork + 1, second: self.instructions.len() };
                }
                self.compile(&branches[branches.len() - 1], room)?;
                for exit in exits {
                    self.instructions[exit] = Instruction::Jump(self.instructions.len());
                }
            }
        }
        Ok(())
    }

    fn repeat(&mut self, quantifier: Quantifier, inner: &Node, room: &mut usize) -> Result<(), Refusal> {
        let Quantifier { min, max, is_greedy } = quantifier;
        if let (Node::Class(class), true) = (inner, is_greedy) {
            let max = max.map_or(usize::MAX, |max| max as usize);
            self.instructions.push(Instruction::Take { class: class.clone(), min: min as usize, max });
            return Ok(());
        }
        (0..min).try_for_each(|_| self.compile(inner, room))?;
        let mut forks = Vec::new();
        if let Some(max) = max {
            for _ in min..max {
                forks.push(self.reserve());
                self.compile(inner, room)?;
            }
        } else {
            let start = self.reserve();
            let register = self.registers;
            self.registers += 1;
            forks.push(start);
            self.instructions.push(Instruction::Store(register));
            self.compile(inner, room)?;
            self.instructions.push(Instruction::Again { register, start });
        }
        let exit = self.instructions.len();
        for fork in forks {
            let (first, second) = if is_greedy { (fork + 1, exit) } else { (exit, fork + 1) };
            self.instructions[fork] = Instruction::Fork { first, second };
        }
        Ok(())
    }

    /// Keeps a place for an instruction whose target is not known yet.
    fn reserve(&mut self) -> usize {
        self.instructions.push(Instruction::Jump(UNSET));
        self.instructions.len() - 1
    }

    /// The steps that a search in a text of this length is given. A short text gets fewer, so that a hostile pattern
    /// is stopped sooner.
    pub fn steps(&self, text_bytes: usize) -> usize {
        let linear = self.instructions.len().saturating_mul(text_bytes.saturating_add(1)).saturating_mul(2);
        let cubic = linear.saturating_mul(text_bytes).saturating_mul(text_bytes);
        linear.saturating_add(cubic.clamp(SPARE_STEPS / 64, SPARE_STEPS))
    }

    pub fn search(&self, text: &str, from: usize, steps: usize) -> Result<Option<Groups>, Exhausted> {
        let registers = vec![UNSET; self.registers];
        let mut search = Search { program: self, text, registers, trail: Vec::new(), steps };
        for start in (from..=text.len()).filter(|start| text.is_char_boundary(*start)) {
            if let Some(end) = search.attempt(start)? {
                search.registers[..2].copy_from_slice(&[start, end]);
                let groups = search.registers.chunks_exact(2).take(self.groups);
                return Ok(Some(groups.map(|ends| (ends[1] != UNSET).then(|| ends[0]..ends[1])).collect()));
            }
        }
        Ok(None)
    }
}

/// What to do on the way back from a failure.
enum Undo {
    Restore {
        register: usize,
        value: usize,
    },
    /// Resumes at the instruction `next`, from each position from `at` down to `floor`.
    Resume {
        next: usize,
        at: usize,
        floor: usize,
    },
}

struct Search<'s> {
    program: &'s Program,
    text: &'s str,
    /// A failed attempt leaves them all unset again.
    registers: Vec<usize>,
    trail: Vec<Undo>,
    steps: usize,
}

impl Search<'_> {
    fn spend(&mut self, steps: usize) -> Result<(), Exhausted> {
        self.steps = self.steps.checked_sub(steps).ok_or(Exhausted)?;
        if self.trail.len() < TRAIL { Ok(()) } else { Err(Exhausted) }
    }

    /// The end of the match that starts at `at`.
    fn attempt(&mut self, mut at: usize) -> Result<Option<usize>, Exhausted> {
        let mut next = 0;
        while let Some(instruction) = self.program.instructions.get(next) {
            self.spend(1)?;
            next += 1;
            let reached = match *instruction {
                Instruction::Take { ref class, min, max } => self.take(class, min, max, next, at)?,
                Instruction::Anchor(look) => self.holds(look, at).then_some(at),
                Instruction::BackReference(group) => self.take_again(group, at)?,
                Instruction::Store(register) => {
                    let value = std::mem::replace(&mut self.registers[register], at);
                    self.trail.push(Undo::Restore { register, value });
                    continue;
                }
                Instruction::Fork { first, second } => {
                    self.trail.push(Undo::Resume { next: second, at, floor: at });
                    next = first;
                    continue;
                }
                Instruction::Jump(target) => {
                    next = target;
                    continue;
                }
                Instruction::Again { register, start } => {
                    if self.registers[register] != at {
                        next = start;
                    }
                    continue;
                }
            };
            let Some(resumed) = reached.map(|at| (next, at)).or_else(|| self.back()) else { return Ok(None) };
            (next, at) = resumed;
        }
        Ok(Some(at))
    }

    /// The latest instruction and position that are still to be tried.
    fn back(&mut self) -> Option<(usize, usize)> {
        loop {
            match self.trail.pop()? {
                Undo::Restore { register, value } => self.registers[register] = value,
                Undo::Resume { next, at, floor } => {
                    self.remember_shorter(next, at, floor);
                    return Some((next, at));
                }
            }
        }
    }

    fn remember_shorter(&mut self, next: usize, at: usize, floor: usize) {
        if at > floor {
            self.trail.push(Undo::Resume { next, at: self.text.floor_char_boundary(at - 1), floor });
        }
    }

    fn take(
        &mut self,
        class: &ClassUnicode,
        min: usize,
        max: usize,
        next: usize,
        mut at: usize,
    ) -> Result<Option<usize>, Exhausted> {
        let mut floor = at;
        let mut taken = 0;
        for c in self.text[at..].chars().take(max).take_while(|c| classes::contains(class, *c)) {
            at += c.len_utf8();
            taken += 1;
            if taken == min {
                floor = at;
            }
        }
        self.spend(taken)?;
        if taken < min {
            return Ok(None);
        }
        self.remember_shorter(next, at, floor);
        Ok(Some(at))
    }

    /// A group that has matched nothing stands for the empty string.
    fn take_again(&mut self, group: usize, mut at: usize) -> Result<Option<usize>, Exhausted> {
        let text = self.text;
        let earlier = text.get(self.registers[2 * group]..self.registers[2 * group + 1]).unwrap_or_default();
        let mut rest = text[at..].chars();
        for wanted in earlier.chars() {
            self.spend(1)?;
            let is_variant = |c| self.program.ignores_case && classes::case_variants(c, c).any(|other| other == wanted);
            let Some(c) = rest.next().filter(|&c| c == wanted || is_variant(c)) else { return Ok(None) };
            at += c.len_utf8();
        }
        Ok(Some(at))
    }

    fn holds(&self, look: Look, at: usize) -> bool {
        let (before, after) = self.text.split_at(at);
        match look {
            Look::StartLF => before.is_empty() || before.ends_with('\n') && !after.is_empty(),
            Look::EndLF => after.starts_with('\n') || after.is_empty() && !before.ends_with('\n'),
            Look::Start => before.is_empty(),
            _ => after.is_empty(),
        }
    }
}
