//! `mcsabc._core`: a thin layer over `mcsabc-core`. `mcsabc/_core.pyi` documents it.

mod describe;
mod pool;

use mcsabc_core::design::Design;
use mcsabc_core::law::Law;
use mcsabc_core::process::{Circulant, Process};
use mcsabc_core::simulator::{self, Batch};
use mcsabc_core::{Level, bootstrap, likelihoods, mixture, tabulated};
use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray1, PyReadonlyArray2};
use pool::Machine;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use std::sync::Arc;

type Table<'py, T = f64> = PyResult<Bound<'py, PyArray2<T>>>;
type Column<'py> = PyResult<Bound<'py, PyArray1<f64>>>;
type Rows<'py> = PyReadonlyArray2<'py, f64>;

fn invalid(error: mcsabc_core::Error) -> PyErr {
    PyValueError::new_err(error.to_string())
}

/// Parameter rows, their simulation indices and the seed.
#[derive(FromPyObject)]
struct Work<'py>(Rows<'py>, PyReadonlyArray1<'py, u64>, u64);

impl Work<'_> {
    fn batch(&self) -> PyResult<Batch<'_>> {
        Ok(Batch { rows: self.0.as_array(), indices: self.1.as_slice()?, seed: self.2 })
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
    process: Process<'static>,
    law: Law,
}

#[pymethods]
impl Simulator {
    #[new]
    fn new(
        design: &Bound<PyAny>,
        process: &str,
        size: usize,
        law: &Bound<PyAny>,
    ) -> PyResult<Self> {
        let process = match process {
            "autoregressive" => Process::Autoregressive(size),
            "long_memory" => Process::LongMemory(Arc::new(Circulant::new(size))),
            "stationary" => Process::Stationary(Arc::new(Circulant::new(size))),
            "exchangeable" => Process::Exchangeable(size),
            "field" => Process::Field(Vec::new()),
            other => return Err(describe::unknown(other)),
        };
        Ok(Self { design: describe::design(design)?, process, law: describe::law(law)? })
    }

    fn run<'py>(
        &self,
        py: Python<'py>,
        machine: Machine,
        work: Work,
        factors: Vec<PyReadonlyArray1<f32>>,
        stack: Option<&Stack>,
    ) -> Table<'py> {
        let process = match &self.process {
            Process::Field(_) => Process::Field(
                factors.iter().map(|factor| factor.as_slice()).collect::<Result<_, _>>()?,
            ),
            other => other.clone(),
        };
        let (simulator, batch) =
            (simulator::Simulator { design: &self.design, process, law: &self.law }, work.batch()?);
        let table = machine.run(py, |context| match stack {
            Some(stack) => simulator.summarise(context, batch, &stack.0),
            None => simulator.simulate(context, batch),
        });
        Ok(table?.into_pyarray(py))
    }
}

#[pyclass(frozen)]
struct Observed(likelihoods::Observed, Arc<Design>);

#[pymethods]
impl Observed {
    #[new]
    fn new(
        design: &Bound<PyAny>,
        law: &Bound<PyAny>,
        values: PyReadonlyArray1<f32>,
    ) -> PyResult<Self> {
        let design = describe::design(design)?;
        let observed = likelihoods::Observed::new(
            design.clone(),
            describe::law(law)?,
            values.as_array().to_vec(),
        );
        Ok(Self(observed.map_err(invalid)?, design))
    }

    fn filter<'py>(&self, py: Python<'py>, machine: Machine, rows: Rows) -> Column<'py> {
        let rows = rows.as_array();
        Ok(machine.run(py, |context| self.0.filter(context, rows))?.into_pyarray(py))
    }

    fn neighbours<'py>(
        &self,
        py: Python<'py>,
        machine: Machine,
        sets: &Bound<PyAny>,
        rows: Rows,
    ) -> Column<'py> {
        let (sets, rows) = (describe::neighbourhoods(sets, &self.1)?, rows.as_array());
        Ok(machine.run(py, |context| self.0.neighbours(context, &sets, rows))?.into_pyarray(py))
    }

    fn tuples<'py>(
        &self,
        py: Python<'py>,
        machine: Machine,
        groups: &Bound<PyAny>,
        rows: Rows,
    ) -> Column<'py> {
        let (groups, rows) = (describe::observed_tuples(groups)?, rows.as_array());
        Ok(machine.run(py, |context| self.0.tuples(context, &groups, rows))?.into_pyarray(py))
    }

    fn grid<'py>(&self, py: Python<'py>, machine: Machine, rows: Rows) -> Column<'py> {
        let rows = rows.as_array();
        Ok(machine.run(py, |context| self.0.grid(context, rows))?.into_pyarray(py))
    }

    fn grid_paths<'py>(
        &self,
        py: Python<'py>,
        machine: Machine,
        rows: Rows,
        paths: usize,
        seed: u64,
    ) -> Table<'py, f32> {
        let rows = rows.as_array();
        Ok(machine
            .run(py, |context| self.0.grid_paths(context, rows, paths, seed))?
            .into_pyarray(py))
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

#[derive(FromPyObject)]
struct Sample<'py>(PyReadonlyArray1<'py, u32>, PyReadonlyArray1<'py, f64>, Rows<'py>);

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
fn is_convex_somewhere(row: Vec<f64>) -> bool {
    tabulated::is_convex_somewhere(&row)
}

#[pyfunction]
fn instruction_sets() -> Vec<&'static str> {
    Level::available().into_iter().map(Level::name).collect()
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
        is_convex_somewhere, log_kernel_sums,
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
