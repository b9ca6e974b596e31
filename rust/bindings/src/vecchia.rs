//! Large fields. Points have three coordinates.

use crate::Table;
use crate::pool::Machine;
use mcsabc_core::vecchia::{self, Covariance};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyReadwriteArray2};
use pyo3::prelude::*;

#[derive(FromPyObject)]
struct Given(u8, f64, f64, usize);

impl Given {
    fn covariance(&self) -> Covariance {
        Covariance { order: self.0, rate: self.1, noise: self.2, noisy: self.3 }
    }
}

#[pyfunction]
pub fn coarse_to_fine<'py>(
    py: Python<'py>,
    points: PyReadonlyArray2<f64>,
) -> PyResult<Bound<'py, PyArray1<u32>>> {
    let points = points.as_slice()?.as_chunks().0;
    Ok(py.detach(|| vecchia::coarse_to_fine(points)).into_pyarray(py))
}

#[pyclass(frozen)]
pub struct Vecchia(vecchia::Vecchia);

#[pymethods]
impl Vecchia {
    #[new]
    fn new(
        py: Python,
        machine: Machine,
        points: PyReadonlyArray2<f64>,
        first: usize,
        count: usize,
    ) -> PyResult<Self> {
        let points = points.as_slice()?.as_chunks().0.to_vec();
        machine.run(py, |context| vecchia::Vecchia::new(context, points, first, count)).map(Self)
    }

    fn whiten<'py>(
        &self,
        py: Python<'py>,
        machine: Machine,
        given: Given,
        neighbours: usize,
        sites: PyReadonlyArray1<u32>,
        values: PyReadonlyArray2<f64>,
    ) -> Table<'py> {
        let (sites, values, covariance) =
            (sites.as_slice()?, values.as_slice()?, given.covariance());
        let found = machine
            .run(py, |context| self.0.whiten(context, covariance, neighbours, sites, values));
        Ok(found?.into_pyarray(py))
    }

    fn colour(
        &self,
        py: Python,
        machine: Machine,
        given: Given,
        known: PyReadonlyArray1<f64>,
        mut draws: PyReadwriteArray2<f64>,
    ) -> PyResult<()> {
        let (known, draws) = (known.as_slice()?, draws.as_slice_mut()?);
        machine.run(py, |context| self.0.colour(context, given.covariance(), known, draws))
    }
}
