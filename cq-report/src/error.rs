//! What can go wrong.

/// Why there is no report.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The query does not fit its keys.
    #[error(transparent)]
    Query(#[from] cq_syntax::Error),
    /// The engine has refused the query or its tables.
    #[error(transparent)]
    Engine(#[from] cq_engine::Error),
    /// No matrix problem can be embedded in the query.
    #[error("there is no reduction for this query: {0}")]
    NoReduction(#[from] cq_lowerbound::NoReduction),
    /// The picture or the matrix is larger than a fixed limit.
    #[error("{0}")]
    Limit(String),
    /// The engine has answered an instance of this size wrongly.
    #[error(
        "the engine's answers differ from the direct solver's at size {0}; this is a fault in cq"
    )]
    WrongAnswer(usize),
}
