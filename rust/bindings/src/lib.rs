//! `mcsabc._core`: a thin layer over `mcsabc-core`. `mcsabc/_core.pyi` documents it.

mod describe;
mod extremes;
mod latent;
mod pool;
mod sparse;
mod vecchia;

use mcsabc_core::design::Design;
use mcsabc_core::parameters::Parameters;
use mcsabc_core::processes::{Circulant, Process};
use mcsabc_core::random::Streams;
use mcsabc_core::simulator::{self, Batch};
use mcsabc_core::{
    Block, LANES, Level, bootstrap, density_tables, likelihoods, mixture, resampling,
};
use numpy::{IntoPyArray, PyArray1, PyArray2, PyArray3, PyReadonlyArray1, PyReadonlyArray2};
use pool::{Machine, invalid};
use pyo3::prelude::*;
use std::sync::Arc;

type Table<'py, T = f64> = PyResult<Bound<'py, PyArray2<T>>>;
type Column<'py> = PyResult<Bound<'py, PyArray1<f64>>>;
type Resampled<'py> = (Bound<'py, PyArray1<isize>>, Bound<'py, PyArray2<f64>>);

#[derive(FromPyObject)]
#[pyo3(transparent)]
struct Rows(#[pyo3(from_py_with = describe::parameters)] Parameters);

/// Parameter rows, their simulation indices and the seed.
#[derive(FromPyObject)]
struct Work<'py>(Rows, PyReadonlyArray1<'py, u64>, u64);

impl Work<'_> {
    fn batch(&self) -> PyResult<Batch<'_>> {
        Ok(Batch { parameters: &self.0.0, indices: self.1.as_slice()?, seed: self.2 })
    }
}

#[pyclass(frozen)]
struct Stack(simulator::Stack);

#[pymethods]
impl Stack {
    #[new]
    fn new(design: &Bound<PyAny>, statistics: &Bound<PyAny>) -> PyResult<Self> {
        let design = describe::design(design)?;
        Ok(Self(simulator::Stack::new(design.sites(), describe::statistics(statistics, &design)?)))
    }

    fn summarise<'py>(
        &self,
        py: Python<'py>,
        machine: Machine,
        data: PyReadonlyArray2<f32>,
    ) -> Table<'py> {
        let data = data.as_array();
        Ok(machine.run(py, |context| self.0.summarise(context, data))?.into_pyarray(py))
    }
}

#[pyclass(frozen)]
struct Simulator {
    design: Arc<Design>,
    process: Process,
}

#[pymethods]
impl Simulator {
    #[new]
    fn new(design: &Bound<PyAny>, process: &str, reach: usize) -> PyResult<Self> {
        let process = Process::new(process, reach).map_err(invalid)?;
        Ok(Self { design: describe::design(design)?, process })
    }

    fn run<'py>(
        &self,
        py: Python<'py>,
        machine: Machine,
        work: Work,
        factors: Vec<PyReadonlyArray1<f32>>,
        stack: Option<&Stack>,
    ) -> Table<'py> {
        let factors = factors.iter().map(|factor| factor.as_slice());
        let (factors, batch) = (&factors.collect::<Result<Vec<_>, _>>()?, work.batch()?);
        let simulator =
            simulator::Simulator { design: &self.design, process: &self.process, factors };
        let table = machine.run(py, |context| match stack {
            Some(stack) => simulator.summarise(context, batch, &stack.0),
            None => simulator.simulate(context, batch),
        });
        Ok(table?.into_pyarray(py))
    }
}

#[pyclass(frozen)]
struct Observed(likelihoods::Observed);

#[pymethods]
impl Observed {
    #[new]
    fn new(design: &Bound<PyAny>, values: PyReadonlyArray1<f32>) -> PyResult<Self> {
        let (design, values) = (describe::design(design)?, values.as_array().to_vec());
        likelihoods::Observed::new(design, values).map(Self).map_err(invalid)
    }

    fn filter<'py>(&self, py: Python<'py>, machine: Machine, rows: Rows) -> Column<'py> {
        Ok(machine.run(py, |context| self.0.filter(context, &rows.0))?.into_pyarray(py))
    }

    fn neighbours<'py>(
        &self,
        py: Python<'py>,
        machine: Machine,
        sets: &Bound<PyAny>,
        rows: Rows,
    ) -> Column<'py> {
        let sets = describe::neighbourhoods(sets, &self.0.design)?;
        Ok(machine.run(py, |context| self.0.neighbours(context, &sets, &rows.0))?.into_pyarray(py))
    }

    fn tuples<'py>(
        &self,
        py: Python<'py>,
        machine: Machine,
        groups: &Bound<PyAny>,
        rows: Rows,
    ) -> Column<'py> {
        let groups = describe::observed_tuples(groups)?;
        Ok(machine.run(py, |context| self.0.tuples(context, &groups, &rows.0))?.into_pyarray(py))
    }

    fn grid<'py>(&self, py: Python<'py>, machine: Machine, rows: Rows) -> Column<'py> {
        Ok(machine.run(py, |context| self.0.grid(context, &rows.0))?.into_pyarray(py))
    }

    fn grid_predictions<'py>(
        &self,
        py: Python<'py>,
        machine: Machine,
        rows: Rows,
        first: usize,
        beliefs: bool,
    ) -> Table<'py> {
        Ok(machine
            .run(py, |context| self.0.grid_predictions(context, &rows.0, first, beliefs))?
            .into_pyarray(py))
    }

    fn filter_predictions<'py>(
        &self,
        py: Python<'py>,
        machine: Machine,
        rows: Rows,
        first: usize,
        beliefs: bool,
    ) -> Table<'py> {
        Ok(machine
            .run(py, |context| self.0.filter_predictions(context, &rows.0, first, beliefs))?
            .into_pyarray(py))
    }

    fn grid_paths<'py>(
        &self,
        py: Python<'py>,
        machine: Machine,
        rows: Rows,
        paths: usize,
        seed: u64,
    ) -> Table<'py, f32> {
        Ok(machine
            .run(py, |context| self.0.grid_paths(context, &rows.0, paths, seed))?
            .into_pyarray(py))
    }

    fn expand<'py>(
        &self,
        py: Python<'py>,
        instructions: &str,
        row: Rows,
        signals: PyReadonlyArray2<f64>,
    ) -> PyResult<Bound<'py, PyArray3<f64>>> {
        let (level, signals) = (pool::level(instructions)?, signals.as_array());
        Ok(py.detach(|| self.0.expand(level, &row.0, signals)).map_err(invalid)?.into_pyarray(py))
    }

    fn particles<'py>(
        &self,
        py: Python<'py>,
        machine: Machine,
        work: Work,
        particles: usize,
    ) -> Column<'py> {
        let batch = work.batch()?;
        Ok(machine.run(py, |context| self.0.particles(context, batch, particles))?.into_pyarray(py))
    }
}

#[pyfunction]
fn observe<'py>(
    py: Python<'py>,
    machine: Machine,
    design: &Bound<PyAny>,
    work: Work,
) -> Table<'py> {
    let (design, batch) = (describe::design(design)?, work.batch()?);
    Ok(machine.run(py, |context| simulator::observe(context, &design, batch))?.into_pyarray(py))
}

#[derive(FromPyObject)]
struct Sample<'py>(
    PyReadonlyArray1<'py, u32>,
    PyReadonlyArray1<'py, f64>,
    PyReadonlyArray2<'py, f64>,
);

impl Sample<'_> {
    fn view(&self) -> PyResult<bootstrap::Sample<'_>> {
        Ok(bootstrap::Sample {
            particles: self.0.as_slice()?,
            weights: self.1.as_slice()?,
            values: self.2.as_array(),
        })
    }
}

#[pyfunction]
fn bootstrap_changes<'py>(
    py: Python<'py>,
    machine: Machine,
    before: Sample,
    after: Sample,
    replicates: usize,
    seed: u64,
) -> Table<'py> {
    let (before, after) = (before.view()?, after.view()?);
    Ok(machine
        .run(py, |context| bootstrap::changes(context, &before, &after, replicates, seed))?
        .into_pyarray(py))
}

#[pyfunction]
fn log_kernel_sums<'py>(
    py: Python<'py>,
    machine: Machine,
    points: PyReadonlyArray2<f32>,
    centres: PyReadonlyArray2<f32>,
    log_weights: PyReadonlyArray1<f32>,
) -> Column<'py> {
    let (points, centres, log_weights) =
        (points.as_array(), centres.as_array(), log_weights.as_slice()?);
    Ok(machine
        .run(py, |context| mixture::log_kernel_sums(context, points, centres, log_weights))?
        .into_pyarray(py))
}

#[pyfunction]
fn resample<'py>(
    py: Python<'py>,
    instructions: &str,
    log_weights: PyReadonlyArray1<f64>,
    counts: PyReadonlyArray1<isize>,
    uniforms: PyReadonlyArray1<f64>,
) -> PyResult<Resampled<'py>> {
    let (level, logs) = (pool::level(instructions)?, log_weights.as_slice()?);
    let (counts, uniforms) = (counts.as_slice()?, uniforms.as_slice()?);
    let (ancestors, table) =
        py.detach(|| resampling::resample(level, logs, counts, uniforms)).map_err(invalid)?;
    Ok((ancestors.into_pyarray(py), table.into_pyarray(py)))
}

#[pyfunction]
fn is_convex_somewhere(row: Vec<f64>) -> bool {
    density_tables::is_convex_somewhere(&row)
}

#[pyfunction]
fn instruction_sets() -> Vec<&'static str> {
    Level::available().into_iter().map(Level::name).collect()
}

#[pyfunction]
fn recur(
    py: Python,
    coefficients: PyReadonlyArray2<f64>,
    mut values: numpy::PyReadwriteArray2<f64>,
) -> PyResult<()> {
    let (coefficients, values) = (coefficients.as_array(), values.as_array_mut());
    py.detach(|| mcsabc_core::recursion::recur(coefficients, values)).map_err(invalid)
}

#[pyfunction]
fn normals<'py>(py: Python<'py>, instructions: &str, seed: u64, count: usize) -> Column<'py> {
    let mut blocks = vec![Block::ZERO; count.div_ceil(LANES)];
    Streams::new(pool::level(instructions)?, seed, |lane| lane as u64).fill_normal(&mut blocks);
    let mut values: Vec<_> = blocks.into_iter().flat_map(|block| block.0.map(f64::from)).collect();
    values.truncate(count);
    Ok(values.into_pyarray(py))
}

#[pyfunction]
fn embedding_lags(lags: usize) -> usize {
    Circulant::padded(lags)
}

#[pymodule(gil_used = true)]
mod _core {
    #[pymodule_export]
    use super::{
        Observed, Simulator, Stack, bootstrap_changes, embedding_lags, instruction_sets,
        is_convex_somewhere, log_kernel_sums, normals, observe, recur, resample,
    };

    #[pymodule_export]
    use super::extremes::{PairTables, extremal_fields, pair_log_densities, pair_log_likelihood};

    #[pymodule_export]
    use super::latent::{
        Chains, Densities, LatentDesign, LatentNormal, LatentPattern, LatentTables,
    };

    #[pymodule_export]
    use super::sparse::{SparseFactor, SparsePattern};

    #[pymodule_export]
    use super::vecchia::{Vecchia, coarse_to_fine};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
