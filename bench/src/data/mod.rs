//! The documents, and the work that is done on them.

pub mod bank;
pub mod cut;
pub mod operation;
pub mod queries;
pub mod site;
pub mod words;

pub const MB: f64 = 1e6;

pub struct Document {
    /// Its place in the collection.
    pub number: usize,
    pub xml: String,
}

/// Names sort as numbers do, so every system has the same document order.
pub fn document_name(number: usize) -> String {
    format!("{number:06}.xml")
}

pub fn megabytes(documents: &[Document]) -> f64 {
    documents.iter().map(|document| document.xml.len()).sum::<usize>() as f64 / MB
}
