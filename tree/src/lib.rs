//! documents, labels, fragments and edits
