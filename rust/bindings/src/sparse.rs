//! Sparse factors. Each uses one thread, so that Python can make several at once.

use crate::pool::Machine;
use mcsabc_sparse as sparse;
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadwriteArray2};
use pyo3::exceptions::{PyMemoryError, PyValueError};
use pyo3::prelude::*;
use std::sync::Arc;

/// Work of more flops than this, or patterns of more entries, could make Ctrl-C wait.
const LONG_FLOPS: f64 = 1e9;
const LONG_ENTRIES: usize = 200_000;

pub fn error(error: sparse::Error) -> PyErr {
    match error {
        sparse::Error::TooLarge => PyMemoryError::new_err(error.to_string()),
        sparse::Error::Inconsistent(_) => PyValueError::new_err(error.to_string()),
    }
}

#[pyclass(frozen)]
pub struct SparsePattern {
    pattern: Arc<sparse::Pattern>,
    #[pyo3(get)]
    flops: f64,
    #[pyo3(get)]
    entries: usize,
}

#[pymethods]
impl SparsePattern {
    #[new]
    fn new(
        py: Python,
        machine: Machine,
        starts: PyReadonlyArray1<u32>,
        columns: PyReadonlyArray1<u32>,
        size: usize,
    ) -> PyResult<Self> {
        let (starts, columns) = (starts.as_array().to_vec(), columns.as_array().to_vec());
        let long = columns.len() > LONG_ENTRIES;
        let found =
            machine.run_alone(py, long, move || sparse::Pattern::new(starts, columns, size))?;
        let pattern = Arc::new(found.map_err(error)?);
        Ok(Self { flops: pattern.flops(), entries: pattern.entries(), pattern })
    }

    fn factor(
        &self,
        py: Python,
        machine: Machine,
        values: PyReadonlyArray1<f64>,
        weights: PyReadonlyArray1<f64>,
    ) -> PyResult<Option<SparseFactor>> {
        let (values, weights) = (values.as_array().to_vec(), weights.as_array().to_vec());
        let (pattern, long) = (self.pattern.clone(), self.flops > LONG_FLOPS);
        let found = machine.run_alone(py, long, move || {
            let factor = sparse::Factor::new(pattern, &values, &weights)?;
            Ok(factor.map(|factor| SparseFactor { parts: Arc::new((factor, values)), long }))
        });
        found?.map_err(error)
    }
}

#[pyclass(frozen)]
pub struct SparseFactor {
    /// With the values that it was made from.
    parts: Arc<(sparse::Factor, Vec<f64>)>,
    long: bool,
}

#[pymethods]
impl SparseFactor {
    fn log_determinant(&self) -> f64 {
        self.parts.0.log_determinant()
    }

    fn solve(&self, py: Python, mut vectors: PyReadwriteArray2<f64>, colour: bool) -> PyResult<()> {
        let vectors = vectors.as_slice_mut()?;
        py.detach(|| self.parts.0.solve(vectors, colour)).map_err(error)
    }

    fn variances<'py>(
        &self,
        py: Python<'py>,
        machine: Machine,
        first: usize,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let parts = self.parts.clone();
        let found = machine.run_alone(py, self.long, move || parts.0.variances(&parts.1, first))?;
        Ok(found.map_err(error)?.into_pyarray(py))
    }
}
