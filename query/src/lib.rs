//! the query and update language
