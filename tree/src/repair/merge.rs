//! Joining a document's images into one tree, and writing that out as one text.

use std::ops::Range;

use dataguide::Kind;
use rustc_hash::{FxHashMap, FxHashSet};

use super::relabel::in_order;
use crate::fragment::text::{Outline, Piece};
use crate::model::fault::Fault;
use crate::model::label::Label;
use crate::verify::FragmentRows;

struct Part {
    outline: Outline,
    own: Range<usize>,
    start: Label,
}

#[derive(Default)]
struct Node {
    part: usize,
    index: usize,
    /// Attributes and declarations first.
    children: Vec<usize>,
    /// The part, and the ghost in it, that has the element's real end tag, if that lies in another part.
    end_tag: Option<(usize, usize)>,
}

/// Node 0 is the document.
pub(super) struct Tree {
    parts: Vec<Part>,
    nodes: Vec<Node>,
}

impl Part {
    /// The elements that the fragment starts within, outermost first.
    fn ghosts(&self) -> Vec<(usize, Label)> {
        let (outline, mut ghosts) = (&self.outline, Vec::new());
        let mut parent = 0;
        for above in self.start.lineage().skip(1).filter(|above| above.len() < self.start.as_bytes().len()) {
            let label = Label::from_bytes(above);
            let is_it = |&node: &usize| outline.kinds[node] == Kind::Element && outline.step(node) == label.last_step();
            let Some(ghost) = children(outline, parent).find(is_it) else { break };
            ghosts.push((ghost, label));
            parent = ghost;
        }
        ghosts
    }
}

fn children(outline: &Outline, parent: usize) -> impl Iterator<Item = usize> {
    let within = move |node: usize| (node < outline.next(parent)).then_some(node);
    std::iter::successors(within(parent + 1), move |&node| within(outline.next(node)))
}

impl Tree {
    /// `rows` are in the order of their starts.
    pub fn merge(document: &Label, rows: Vec<FragmentRows>) -> Result<Tree, Fault> {
        let mut tree = Tree { parts: Vec::new(), nodes: vec![Node::default()] };
        for row in rows {
            let image = row.before_image.or(row.image);
            let image = image.ok_or_else(|| Fault::Damaged("a fragment has no image".into()))?;
            let outline = Outline::scan(image.piece, document.clone())?;
            tree.parts.push(Part { outline, own: image.own, start: Label::from_bytes(&row.start) });
        }
        let ghosts: Vec<Vec<(usize, Label)>> = tree.parts.iter().map(Part::ghosts).collect();
        let mut elements: FxHashMap<&Label, Option<usize>> = ghosts.iter().flatten().map(|it| (&it.1, None)).collect();
        // Each ghost is first taken as an element of its own, apart from the tree.
        let mut copies = Vec::new();
        for (part, ghosts) in ghosts.iter().enumerate() {
            let (outline, base) = (&tree.parts[part].outline, tree.nodes.len() - 1);
            for index in 1..outline.len() {
                tree.nodes.push(Node { part, index, ..Node::default() });
                let parent = Some(outline.parent(index)).filter(|&parent| parent != 0).map_or(0, |it| base + it);
                if let Some((_, label)) = ghosts.iter().find(|ghost| ghost.0 == index) {
                    copies.push((base + index, label));
                    continue;
                }
                tree.nodes[parent].children.push(base + index);
                if outline.kinds[index] == Kind::Element
                    && let Some(element) = elements.get_mut(&outline.label(index))
                {
                    element.get_or_insert(base + index);
                }
            }
        }
        for (copy, label) in copies {
            let real = elements[label].ok_or_else(|| Fault::Damaged(format!("node {label} has only ghosts")))?;
            tree.absorb(real, copy);
        }
        (0..tree.nodes.len()).for_each(|node| tree.drop_hidden_doubles(node));
        Ok(tree)
    }

    /// Gives an element the children and the end tag that stand with one of its ghosts.
    fn absorb(&mut self, element: usize, ghost: usize) {
        let mut children = std::mem::take(&mut self.nodes[ghost].children);
        children.retain(|&child| !self.kind(child).is_in_tag());
        self.nodes[element].children.extend(children);
        let Node { part, index, .. } = self.nodes[ghost];
        let Part { outline, own, .. } = &self.parts[part];
        if own.contains(&outline.content_end(index)) && !outline.is_self_closed(index) {
            self.nodes[element].end_tag = Some((part, index));
        }
    }

    /// A node that is not in the text is brought back, unless the text has a node with its label.
    fn drop_hidden_doubles(&mut self, parent: usize) {
        if self.nodes[parent].children.iter().any(|&child| self.is_hidden(child)) {
            let mut children = std::mem::take(&mut self.nodes[parent].children);
            let shown = children.iter().filter(|&&child| !self.is_hidden(child));
            let mut steps: FxHashSet<&[u8]> = shown.map(|&child| self.step(child)).collect();
            children.retain(|&child| !self.is_hidden(child) || steps.insert(self.step(child)));
            self.nodes[parent].children = children;
        }
    }

    fn is_hidden(&self, node: usize) -> bool {
        let (outline, index) = self.source(node);
        !self.parts[self.nodes[node].part].own.contains(&outline.span(index).start)
    }

    fn source(&self, node: usize) -> (&Outline, usize) {
        (&self.parts[self.nodes[node].part].outline, self.nodes[node].index)
    }

    fn kind(&self, node: usize) -> Kind {
        let (outline, index) = self.source(node);
        outline.kinds[index]
    }

    fn step(&self, node: usize) -> &[u8] {
        let (outline, index) = self.source(node);
        outline.step(index)
    }

    /// The nodes of the tree, each before its children.
    fn preorder(&self) -> Vec<usize> {
        let (mut found, mut open) = (Vec::new(), vec![0]);
        while let Some(node) = open.pop() {
            found.push(node);
            open.extend(self.nodes[node].children.iter().rev());
        }
        found
    }

    pub fn recovered(&self) -> usize {
        self.preorder().into_iter().skip(1).filter(|&node| self.is_hidden(node)).count()
    }

    /// The whole document with its labels in order, and the number of nodes whose labels have changed for that.
    pub fn write(&self, document: &Label, stamp: u64) -> (Piece, usize) {
        let mut sizes = vec![1; self.nodes.len()];
        for node in self.preorder().into_iter().rev() {
            sizes[node] += self.nodes[node].children.iter().map(|&child| sizes[child]).sum::<usize>();
        }
        let mut writer = Writer { tree: self, sizes, stamp, piece: Piece::default(), relabelled: 0 };
        writer.nodes(document, &self.nodes[0].children, false);
        (writer.piece, writer.relabelled)
    }
}

struct Writer<'a> {
    tree: &'a Tree,
    /// How many nodes each subtree has.
    sizes: Vec<usize>,
    stamp: u64,
    piece: Piece,
    relabelled: usize,
}

impl Writer<'_> {
    /// Writes the attributes of one parent, or its children.
    fn nodes(&mut self, parent: &Label, nodes: &[usize], is_moved: bool) {
        let tree = self.tree;
        let old: Vec<_> = nodes.iter().map(|&node| (parent.join(tree.step(node)), self.sizes[node])).collect();
        for ((&node, label), (old, _)) in nodes.iter().zip(in_order(parent, &old, self.stamp)).zip(&old) {
            let ((outline, index), is_moved) = (tree.source(node), is_moved || label != *old);
            self.relabelled += usize::from(is_moved);
            self.piece.marks.extend_from_slice(label.last_step());
            if outline.kinds[index] == Kind::Element {
                self.element(node, &label, is_moved);
            } else {
                let rest = outline.mark(index) + outline.step(index).len()..outline.mark(index + 1);
                self.piece.marks.extend_from_slice(&outline.piece.marks[rest]);
                self.piece.xml.push_str(outline.raw(index));
            }
        }
    }

    fn element(&mut self, node: usize, label: &Label, is_moved: bool) {
        let (tree, (outline, index)) = (self.tree, self.tree.source(node));
        let Node { children, end_tag, .. } = &tree.nodes[node];
        let (in_tag, content) = children.split_at(children.partition_point(|&child| tree.kind(child).is_in_tag()));
        self.piece.xml.extend(["<", outline.name(index)]);
        self.nodes(label, in_tag, is_moved);
        let rest = &outline.piece.xml[outline.attributes_end(index)..];
        let closing = &rest[..rest.find('>').map_or(0, |end| end + 1)];
        let (ending, end) = end_tag.map_or((outline, index), |(part, ghost)| (&tree.parts[part].outline, ghost));
        if outline.is_self_closed(index) && content.is_empty() {
            return self.piece.xml.push_str(closing);
        }
        self.piece.xml.push_str(&closing.replace('/', ""));
        self.nodes(label, content, is_moved);
        match &ending.piece.xml[ending.content_end(end)..ending.span(end).end] {
            written if !written.is_empty() && ending.name(end) == outline.name(index) => {
                self.piece.xml.push_str(written)
            }
            _ => self.piece.xml.extend(["</", outline.name(index), ">"]),
        }
    }
}
