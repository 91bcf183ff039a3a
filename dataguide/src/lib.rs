//! the strong DataGuide
