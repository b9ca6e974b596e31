//! The max-stable kernels. Each runs on its caller's thread, without the GIL.

use crate::pool::{invalid, level};
use mcsabc_core::extremes::{self, Tail};
use numpy::ndarray::Array3;
use numpy::{
    IntoPyArray, PyArray1, PyArray3, PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArray3,
    PyReadonlyArray4,
};
use pyo3::prelude::*;

type Cube<'py> = PyResult<Bound<'py, PyArray3<f32>>>;

#[pyfunction]
pub fn extremal_fields<'py>(
    py: Python<'py>,
    instructions: &str,
    semivariograms: PyReadonlyArray2<f64>,
    freedoms: PyReadonlyArray1<f64>,
    streams: (u64, PyReadonlyArray1<u64>),
    shape: (usize, usize),
) -> Cube<'py> {
    let (level, all) = (level(instructions)?, semivariograms.as_slice()?);
    let (freedoms, indices) = (freedoms.as_slice()?, streams.1.as_slice()?);
    let (seed, (sites, years)) = (streams.0, shape);
    let (rows, pairs) = semivariograms.as_array().dim();
    let mut out = Array3::zeros((rows, sites, years));
    py.detach(|| {
        let mut jobs = out.outer_iter_mut().zip(freedoms).zip(indices).enumerate();
        jobs.try_for_each(|(row, ((mut field, &freedom), &index))| {
            let field = field.as_slice_mut().expect("a new array is contiguous");
            extremes::simulate(
                level,
                &all[row * pairs..][..pairs],
                freedom,
                (seed, index),
                sites,
                field,
            )
        })
    })
    .map_err(invalid)?;
    Ok(out.into_pyarray(py))
}

#[pyfunction]
pub fn pair_log_densities<'py>(
    py: Python<'py>,
    instructions: &str,
    tail: PyReadonlyArray1<f64>,
    semivariogram: f64,
    first: PyReadonlyArray1<f32>,
    second: PyReadonlyArray1<f32>,
) -> PyResult<Bound<'py, PyArray1<f32>>> {
    let (level, tail) = (level(instructions)?, Tail::new(tail.as_array()).map_err(invalid)?);
    let logs =
        extremes::log_densities(level, &tail, semivariogram, first.as_slice()?, second.as_slice()?);
    Ok(logs.into_pyarray(py))
}

#[pyfunction]
pub fn pair_log_likelihood(
    py: Python,
    instructions: &str,
    tail: PyReadonlyArray1<f64>,
    semivariograms: PyReadonlyArray1<f64>,
    values: PyReadonlyArray2<f32>,
    pairs: (PyReadonlyArray2<u32>, PyReadonlyArray1<f32>),
) -> PyResult<f64> {
    let (level, tail) = (level(instructions)?, Tail::new(tail.as_array()).map_err(invalid)?);
    let (pairs, weights) = (pairs.0.as_slice()?.as_chunks::<2>().0, pairs.1.as_slice()?);
    let (values, semivariograms) = (values.as_array(), semivariograms.as_slice()?);
    py.detach(|| extremes::log_likelihood(level, &tail, values, pairs, semivariograms, weights))
        .map_err(invalid)
}

#[pyclass(frozen)]
pub struct PairTables(extremes::PairTables);

#[pymethods]
impl PairTables {
    #[new]
    fn new(tables: PyReadonlyArray4<f32>, pairs: PyReadonlyArray2<u32>) -> PyResult<Self> {
        extremes::PairTables::new(tables.as_slice()?, pairs.as_slice()?).map(Self).map_err(invalid)
    }

    fn sums<'py>(&self, py: Python<'py>, cells: PyReadonlyArray3<u8>) -> Cube<'py> {
        let cells = cells.as_array();
        Ok(py.detach(|| self.0.sums(cells)).map_err(invalid)?.into_pyarray(py))
    }

    fn site_sums<'py>(&self, py: Python<'py>, cells: PyReadonlyArray3<u8>) -> Cube<'py> {
        let cells = cells.as_array();
        Ok(py.detach(|| self.0.site_sums(cells)).map_err(invalid)?.into_pyarray(py))
    }
}
