//! The Python module `cq_engine`. It converts values and errors, and leaves all else to the other crates.
//!
//! The comments on its classes and functions are their Python docstrings.

mod arguments;
mod cells;
mod changes;
mod database;
mod errors;
mod frame;
mod given;
mod interrupt;
mod objects;
mod record;
mod reports;
mod setup;
mod shared;
mod view;

use pyo3::prelude::*;

/// The system's allocator gives large blocks back at once, so each step would fault its buffers in again.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<database::Database>()?;
    module.add_class::<view::View>()?;
    module.add_class::<changes::Changes>()?;
    module.add_class::<reports::Classification>()?;
    module.add_class::<reports::Explanation>()?;
    module.add_function(wrap_pyfunction!(reports::classify, module)?)?;
    module.add_function(wrap_pyfunction!(reports::explain, module)?)?;
    module.add_function(wrap_pyfunction!(reports::hardness, module)?)?;
    errors::add_to(module)
}
