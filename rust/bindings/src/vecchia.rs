//! Large fields. Points have three coordinates.

use crate::Table;
use crate::pool::{Machine, invalid};
use mcsabc_core::vecchia::{self, Covariance};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyReadwriteArray2};
use pyo3::prelude::*;

#[derive(FromPyObject)]
struct Given<'py> {
    order: u8,
    metric: [vecchia::Point; 3],
    noise: PyReadonlyArray1<'py, f64>,
}

impl Given<'_> {
    fn covariance(&self) -> PyResult<Covariance<'_>> {
        let Self { order, metric, .. } = *self;
        Ok(Covariance { order, metric, noise: self.noise.as_slice()? })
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

    #[staticmethod]
    fn among(points: PyReadonlyArray2<f64>, sets: PyReadonlyArray2<u32>) -> PyResult<Self> {
        let (points, count) = (points.as_slice()?.as_chunks().0.to_vec(), sets.as_array().ncols());
        vecchia::Vecchia::among(points, sets.as_slice()?.to_vec(), count).map(Self).map_err(invalid)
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
            (sites.as_slice()?, values.as_slice()?, given.covariance()?);
        let found = machine
            .run(py, |context| self.0.whiten(context, covariance, neighbours, sites, values));
        Ok(found?.into_pyarray(py))
    }

    fn sets<'py>(&self, py: Python<'py>, neighbours: usize) -> Table<'py, u32> {
        Ok(self.0.sets(neighbours).map_err(invalid)?.into_pyarray(py))
    }

    fn conditionals<'py>(
        &self,
        py: Python<'py>,
        machine: Machine,
        given: Given,
        neighbours: usize,
    ) -> Table<'py> {
        let covariance = given.covariance()?;
        let found = machine.run(py, |context| self.0.conditionals(context, covariance, neighbours));
        Ok(found?.into_pyarray(py))
    }

    fn colour(
        &self,
        py: Python,
        machine: Machine,
        given: Given,
        mut draws: PyReadwriteArray2<f64>,
    ) -> PyResult<()> {
        let (covariance, draws) = (given.covariance()?, draws.as_slice_mut()?);
        machine.run(py, |context| self.0.colour(context, covariance, draws))
    }
}
