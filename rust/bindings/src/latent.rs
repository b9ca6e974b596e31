//! Sums of latent terms. Each call uses one thread, so that Python can make several at once.

use crate::pool::{Machine, invalid};
use crate::sparse::error;
use crate::{Column, Observed, Rows, Table};
use mcsabc_core::likelihoods::Independent;
use mcsabc_sparse::chain::{Chain, Density, Design, Given, Trajectory};
use mcsabc_sparse::latent::{Entry, Latent, Normal, Point, Tables};
use numpy::ndarray::Array2;
use numpy::{IntoPyArray, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use std::sync::{Arc, Mutex, PoisonError};

/// Work of more flops than this could make Ctrl-C wait.
const LONG: f64 = 2e8;

fn flat<T: numpy::Element + Copy>(values: &PyReadonlyArray2<T>) -> Vec<T> {
    let view = values.as_array();
    view.as_slice().map_or_else(|| view.iter().copied().collect(), <[T]>::to_vec)
}

fn rows(values: &PyReadonlyArray2<f64>) -> Vec<Vec<f64>> {
    values.as_array().rows().into_iter().map(|row| row.to_vec()).collect()
}

fn table<'py>(py: Python<'py>, rows: Vec<Vec<f64>>) -> Table<'py> {
    let shape = (rows.len(), rows.first().map_or(0, Vec::len));
    let found = Array2::from_shape_vec(shape, rows.concat());
    Ok(found.map_err(|fault| PyValueError::new_err(fault.to_string()))?.into_pyarray(py))
}

#[derive(FromPyObject)]
pub struct Points<'py>(
    PyReadonlyArray2<'py, f64>,
    PyReadonlyArray2<'py, f64>,
    PyReadonlyArray2<'py, f64>,
);

impl Points<'_> {
    fn owned(&self) -> Vec<Point> {
        let parts = rows(&self.0).into_iter().zip(rows(&self.1)).zip(rows(&self.2));
        parts.map(|((sources, means), weights)| Point { sources, means, weights }).collect()
    }
}

#[pyclass(frozen)]
pub struct LatentTables(Arc<Tables>);

#[pymethods]
impl LatentTables {
    #[new]
    fn new(matrices: PyReadonlyArray2<f64>, vectors: PyReadonlyArray2<f64>) -> Self {
        Self(Arc::new(Tables { matrices: flat(&matrices), vectors: flat(&vectors) }))
    }
}

#[pyclass(frozen)]
pub struct LatentPattern {
    latent: Arc<Latent>,
    #[pyo3(get)]
    entries: usize,
    #[pyo3(get)]
    flops: f64,
}

impl LatentPattern {
    fn is_long(&self, factors: usize, solves: usize) -> bool {
        factors as f64 * self.flops + 20.0 * ((factors + solves) * self.entries) as f64 > LONG
    }
}

#[pymethods]
impl LatentPattern {
    #[new]
    fn new(
        py: Python,
        machine: Machine,
        prior: PyReadonlyArray2<u32>,
        multiples: PyReadonlyArray1<f64>,
        data: PyReadonlyArray2<u32>,
        constraints: PyReadonlyArray2<f64>,
    ) -> PyResult<Self> {
        let (prior, multiples) = (flat(&prior), multiples.as_array());
        let entry =
            |(&[i, j, source], &multiple): (&[u32; 3], _)| Entry { at: [i, j], source, multiple };
        let prior = prior.as_chunks().0.iter().zip(&multiples).map(entry).collect();
        let data = flat(&data).as_chunks().0.to_vec();
        let (size, constraints) = (constraints.as_array().ncols(), flat(&constraints));
        let long = multiples.len() + data.len() > 200_000;
        let found =
            machine.run_alone(py, long, move || Latent::new(size, prior, data, &constraints));
        let latent = Arc::new(found?.map_err(error)?);
        let (entries, flops) = latent.work();
        Ok(Self { latent, entries, flops })
    }

    fn normal(
        &self,
        py: Python,
        machine: Machine,
        tables: &LatentTables,
        points: Points,
    ) -> PyResult<Option<LatentNormal>> {
        let (latent, tables, long) = (self.latent.clone(), tables.0.clone(), self.is_long(3, 0));
        let Some(point) = points.owned().pop() else { return Ok(None) };
        let found = machine.run_alone(py, long, move || Normal::new(&latent, &tables, &point))?;
        Ok(found.map_err(error)?.map(|normal| LatentNormal { normal: Arc::new(normal), long }))
    }

    fn integrals<'py>(
        &self,
        py: Python<'py>,
        machine: Machine,
        tables: &LatentTables,
        points: Points,
        normals: PyReadonlyArray2<f64>,
        count: usize,
    ) -> Table<'py> {
        let (latent, tables, points) = (self.latent.clone(), tables.0.clone(), points.owned());
        let (normals, count) = (rows(&normals), count.min(latent.size()));
        let found = machine.run_alone(py, self.is_long(points.len(), 0), move || {
            let one = |(point, z): (&Point, &Vec<f64>)| {
                Ok(match Normal::new(&latent, &tables, point)? {
                    None => vec![f64::NAN; 1 + count],
                    Some(normal) if count == 0 => vec![normal.log_integral()],
                    Some(normal) => [vec![normal.log_integral()], normal.draw(z, count)].concat(),
                })
            };
            points.iter().zip(&normals).map(one).collect::<Result<Vec<_>, _>>()
        });
        table(py, found?.map_err(error)?)
    }
}

#[pyclass(frozen)]
pub struct LatentNormal {
    normal: Arc<Normal>,
    long: bool,
}

#[pymethods]
impl LatentNormal {
    fn log_determinant(&self) -> f64 {
        self.normal.log_determinant
    }

    fn solve<'py>(&self, py: Python<'py>, vector: PyReadonlyArray1<f64>) -> Column<'py> {
        let vector = vector.as_slice()?;
        Ok(py.detach(|| self.normal.solve(vector)).into_pyarray(py))
    }

    fn covariances<'py>(&self, py: Python<'py>, machine: Machine) -> Column<'py> {
        let normal = self.normal.clone();
        Ok(machine.run_alone(py, self.long, move || normal.covariances())?.into_pyarray(py))
    }
}

#[pyclass(frozen)]
pub struct LatentDesign(Arc<Design>);

#[pymethods]
impl LatentDesign {
    #[new]
    fn new(
        pattern: &LatentPattern,
        base: PyReadonlyArray1<f64>,
        columns: PyReadonlyArray2<u32>,
        values: PyReadonlyArray2<f64>,
        full: PyReadonlyArray2<f64>,
    ) -> PyResult<Self> {
        let layers = flat(&columns).into_iter().zip(flat(&values)).collect();
        let found = Design::new(&pattern.latent, base.as_array().to_vec(), layers, flat(&full));
        Ok(Self(Arc::new(found.map_err(error)?)))
    }
}

#[pyclass(frozen)]
pub struct Densities(Vec<Density>);

#[pymethods]
impl Densities {
    #[new]
    fn new(py: Python, instructions: &str, observed: &Observed, rows: Rows) -> PyResult<Self> {
        let level = crate::pool::level(instructions)?;
        let one = |row| {
            let own = Independent::new(level, &observed.0, &rows.0, row)?;
            Ok(Arc::new(move |signals: &mut [f64]| own.log_density(signals)) as Density)
        };
        py.detach(|| (0..rows.0.rows()).map(one).collect::<Result<_, _>>())
            .map(Self)
            .map_err(invalid)
    }
}

/// Away from the centre, a sum of tables may not be positive definite. The first always is.
fn normal_at(
    latent: &Arc<Latent>,
    tables: &Tables,
    point: Point,
) -> mcsabc_sparse::Result<Option<Normal>> {
    match Normal::new(latent, tables, &point)? {
        None => Normal::new(latent, tables, &Point { weights: vec![1.0], ..point }),
        found => Ok(found),
    }
}

#[pyclass(frozen)]
pub struct Chains {
    pattern: Py<LatentPattern>,
    design: Arc<Design>,
    tables: Arc<Tables>,
    /// None until a chain has had a point at which it can stand.
    chains: Arc<Mutex<Vec<Option<Chain>>>>,
}

impl Chains {
    /// A row of results from each chain.
    fn each<'py, T: Send + 'static>(
        &self,
        py: Python<'py>,
        machine: Machine,
        long: bool,
        inputs: Vec<T>,
        work: impl Fn(&mut Option<Chain>, T) -> mcsabc_sparse::Result<Vec<f64>> + Send + 'static,
    ) -> Table<'py> {
        let chains = self.chains.clone();
        let found = machine.run_alone(py, long, move || {
            let mut chains = chains.lock().unwrap_or_else(PoisonError::into_inner);
            chains.resize_with(inputs.len(), || None);
            chains.iter_mut().zip(inputs).map(|(chain, input)| work(chain, input)).collect()
        });
        table(py, Result::map_err(found?, error)?)
    }
}

#[pymethods]
impl Chains {
    #[new]
    fn new(pattern: Py<LatentPattern>, design: &LatentDesign, tables: &LatentTables) -> Self {
        Self { pattern, design: design.0.clone(), tables: tables.0.clone(), chains: Arc::default() }
    }

    fn place<'py>(
        &self,
        py: Python<'py>,
        machine: Machine,
        points: Points,
        densities: &Densities,
        z: PyReadonlyArray2<f64>,
    ) -> Table<'py> {
        let (pattern, densities) = (self.pattern.get(), densities.0.iter().cloned().cycle());
        let inputs: Vec<_> = points.owned().into_iter().zip(densities).zip(rows(&z)).collect();
        let (latent, tables) = (pattern.latent.clone(), self.tables.clone());
        let (design, long) = (self.design.clone(), pattern.is_long(inputs.len(), 0));
        self.each(py, machine, long, inputs, move |chain, ((point, density), z)| {
            *chain = None;
            if let Some(normal) = normal_at(&latent, &tables, point)? {
                *chain = Some(Chain::new(design.clone(), Given { normal, density }, z)?);
            }
            Ok(vec![chain.as_ref().map_or(f64::NAN, Chain::excess)])
        })
    }

    fn propose<'py>(
        &self,
        py: Python<'py>,
        machine: Machine,
        points: Points,
        densities: &Densities,
        thresholds: Vec<f64>,
        power: f64,
    ) -> Table<'py> {
        let (pattern, densities) = (self.pattern.get(), densities.0.iter().cloned().cycle());
        let inputs: Vec<_> = points.owned().into_iter().zip(densities).zip(thresholds).collect();
        let (latent, tables) = (pattern.latent.clone(), self.tables.clone());
        let long = pattern.is_long(inputs.len(), 0);
        self.each(py, machine, long, inputs, move |chain, ((point, density), threshold)| {
            let possible = chain.as_mut().filter(|_| threshold < f64::INFINITY);
            let Some(chain) = possible else { return Ok(vec![f64::NAN]) };
            let given = normal_at(&latent, &tables, point)?.map(|normal| Given { normal, density });
            Ok(vec![given.map_or(f64::NAN, |given| chain.propose(given, threshold, power))])
        })
    }

    fn travel<'py>(
        &self,
        py: Python<'py>,
        machine: Machine,
        momenta: PyReadonlyArray2<f64>,
        moves: (usize, Vec<f64>, Vec<f64>),
        power: f64,
        count: usize,
    ) -> Table<'py> {
        let (steps, angles, thresholds) = moves;
        let (pattern, parts) = (self.pattern.get(), rows(&momenta).into_iter().zip(angles));
        let whole =
            |((momentum, angle), threshold)| Trajectory { momentum, steps, angle, threshold };
        let inputs: Vec<_> = parts.zip(thresholds).map(whole).collect();
        let (long, count) =
            (pattern.is_long(0, steps * inputs.len()), count.min(pattern.latent.size()));
        self.each(py, machine, long, inputs, move |chain, trajectory| {
            let Some(chain) = chain else { return Ok(vec![f64::NAN; 2 + count]) };
            Ok([vec![chain.travel(trajectory, power), chain.excess()], chain.latent(count)]
                .concat())
        })
    }

    fn positions<'py>(&self, py: Python<'py>) -> Table<'py> {
        let (chains, size) = (self.chains.lock(), self.pattern.get().latent.size());
        let own =
            |chain: &Option<Chain>| chain.as_ref().map_or(vec![0.0; size], |c| c.z().to_vec());
        table(py, chains.unwrap_or_else(PoisonError::into_inner).iter().map(own).collect())
    }
}
