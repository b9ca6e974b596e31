//! Sums of latent terms. Each call uses one thread, so that Python can make several at once.

use crate::pool::{Machine, invalid};
use crate::sparse::error;
use crate::{Column, Observed, Rows, Table};
use mcsabc_core::likelihoods::Independent;
use mcsabc_sparse::chain::{self, Density, Design, Given, LANES, Trajectory};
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

/// In groups that fill the lanes. The last is filled up with copies.
fn packed<T: Clone>(items: &[T]) -> impl Iterator<Item = [T; LANES]> {
    items.chunks(LANES).map(|some| std::array::from_fn(|lane| some[lane % some.len()].clone()))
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
        largest: (u32, u32),
    ) -> PyResult<Self> {
        let (prior, multiples) = (flat(&prior), multiples.as_array());
        let entry =
            |(&[i, j, source], &multiple): (&[u32; 3], _)| Entry { at: [i, j], source, multiple };
        let prior = prior.as_chunks().0.iter().zip(&multiples).map(entry).collect();
        let data = flat(&data).as_chunks().0.to_vec();
        let (size, constraints) = (constraints.as_array().ncols(), flat(&constraints));
        let long = multiples.len() + data.len() > 200_000;
        let found = machine.run_alone(py, long, move || {
            Latent::new(size, prior, data, &constraints, largest.0..largest.1)
        });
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
        let found = machine.run_alone(py, long, move || Normal::new(&latent, &tables, &[point]))?;
        let normal = Arc::new(found.map_err(error)?);
        Ok(normal.log_integral.0[0].is_finite().then_some(LatentNormal { normal, long }))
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
            let mut found = Vec::new();
            for (points, z) in packed(&points).zip(packed(&normals)) {
                let normal = Normal::new(&latent, &tables, &points)?;
                let draws = normal.draw(z.each_ref().map(Vec::as_slice), count);
                found.extend(
                    normal
                        .log_integral
                        .0
                        .iter()
                        .zip(draws)
                        .map(|(&log, x)| [vec![log], x].concat()),
                );
            }
            found.truncate(points.len());
            Ok(found)
        });
        table(py, found?.map_err(error)?)
    }
}

#[pyclass(frozen)]
pub struct LatentNormal {
    normal: Arc<Normal<1>>,
    long: bool,
}

#[pymethods]
impl LatentNormal {
    fn log_determinant(&self) -> f64 {
        self.normal.log_determinant.0[0]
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
        let sparse = flat(&columns).into_iter().zip(flat(&values)).collect();
        let found = Design::new(&pattern.latent, base.as_array().to_vec(), sparse, flat(&full));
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
fn given(
    latent: &Arc<Latent>,
    tables: &Tables,
    mut points: [Point; LANES],
    densities: [Density; LANES],
) -> mcsabc_sparse::Result<Given> {
    let mut normal = Normal::new(latent, tables, &points)?;
    let failed = normal.log_integral.0.map(|log| !log.is_finite());
    if failed.contains(&true) {
        for (point, _) in points.iter_mut().zip(failed).filter(|own| own.1) {
            point.weights.iter_mut().skip(1).for_each(|weight| *weight = 0.0);
        }
        normal = Normal::new(latent, tables, &points)?;
    }
    Ok(Given { normal, densities })
}

#[pyclass(frozen)]
pub struct Chains {
    pattern: Py<LatentPattern>,
    design: Arc<Design>,
    tables: Arc<Tables>,
    groups: Arc<Mutex<Vec<chain::Chains>>>,
    count: usize,
}

type Results = mcsabc_sparse::Result<Vec<Vec<f64>>>;

impl Chains {
    /// `work` gives a row of results for each chain.
    fn run<'py>(
        &self,
        py: Python<'py>,
        machine: Machine,
        (factors, solves): (usize, usize),
        work: impl FnOnce(&mut Vec<chain::Chains>) -> Results + Send + 'static,
    ) -> Table<'py> {
        let long = self.pattern.get().is_long(self.count * factors, self.count * solves);
        let groups = self.groups.clone();
        let found = machine.run_alone(py, long, move || {
            work(&mut groups.lock().unwrap_or_else(PoisonError::into_inner))
        });
        let mut found = found?.map_err(error)?;
        found.truncate(self.count);
        table(py, found)
    }

    /// Each is made only when it is asked for, since it holds factors.
    fn givens(
        &self,
        points: Points,
        densities: &Densities,
    ) -> impl Iterator<Item = mcsabc_sparse::Result<Given>> + use<> {
        let (latent, tables) = (self.pattern.get().latent.clone(), self.tables.clone());
        let densities: Vec<_> = densities.0.iter().cycle().take(self.count).cloned().collect();
        let both: Vec<_> = packed(&points.owned()).zip(packed(&densities)).collect();
        both.into_iter().map(move |(points, densities)| given(&latent, &tables, points, densities))
    }
}

#[pymethods]
impl Chains {
    #[new]
    fn new(
        pattern: Py<LatentPattern>,
        design: &LatentDesign,
        tables: &LatentTables,
        count: usize,
    ) -> Self {
        let (design, tables) = (design.0.clone(), tables.0.clone());
        Self { pattern, design, tables, groups: Arc::default(), count }
    }

    fn place<'py>(
        &self,
        py: Python<'py>,
        machine: Machine,
        points: Points,
        densities: &Densities,
        z: PyReadonlyArray2<f64>,
    ) -> Table<'py> {
        let (givens, z, design) = (self.givens(points, densities), rows(&z), self.design.clone());
        self.run(py, machine, (1, 2), move |groups| {
            groups.clear();
            for (given, z) in givens.zip(packed(&z)) {
                groups.push(chain::Chains::new(
                    design.clone(),
                    given?,
                    z.each_ref().map(Vec::as_slice),
                ));
            }
            Ok(groups.iter().flat_map(|own| own.excess().map(|value| vec![value])).collect())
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
        let givens = self.givens(points, densities);
        self.run(py, machine, (1, 2), move |groups| {
            let mut found = Vec::new();
            for ((own, given), thresholds) in groups.iter_mut().zip(givens).zip(packed(&thresholds))
            {
                found.extend(own.propose(given?, thresholds, power).map(|gain| vec![gain]));
            }
            Ok(found)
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
        let whole = |((momentum, angle), threshold)| Trajectory { momentum, angle, threshold };
        let paths: Vec<_> =
            rows(&momenta).into_iter().zip(angles).zip(thresholds).map(whole).collect();
        self.run(py, machine, (0, 2 * steps), move |groups| {
            let mut found = Vec::new();
            for (own, paths) in groups.iter_mut().zip(packed(&paths)) {
                let (chances, excess) = (own.travel(&paths, steps, power), own.excess());
                let row =
                    |lane: usize| [vec![chances[lane], excess[lane]], own.latent(lane, count)];
                found.extend((0..LANES).map(|lane| row(lane).concat()));
            }
            Ok(found)
        })
    }

    fn positions<'py>(&self, py: Python<'py>, machine: Machine) -> Table<'py> {
        self.run(py, machine, (0, 0), |groups| {
            Ok(groups.iter().flat_map(|own| (0..LANES).map(|lane| own.z(lane))).collect())
        })
    }
}
