//! The exact filter of an AR(1) state, by the trapezoid rule on a grid. Lanes run across nodes.
//!
//! The `process` part of a row is the factor's three values, then the lowest node, the spacing and
//! the number of nodes.

use super::Observed;
use crate::batch::{Context, Group};
use crate::design::Point;
use crate::lanes::{Isa, V, dot};
use crate::random::generator;
use crate::{Block, LANES, Result, ensure};
use ndarray::{Array2, ArrayView2};
use rand_distr::{Distribution, StandardUniform};
use rayon::prelude::*;

/// Transitions longer than this many innovation standard deviations are dropped.
const BAND: f64 = 9.0;
/// Masses sum to this and vanish below its inverse: 30 decades that never turn subnormal.
const MASS: f32 = 1e15;
const MOST_NODES: f64 = 8192.0;

struct Grid {
    nodes: Vec<Block>,
    initial: Vec<Block>,
    /// For each block of nodes, the first node that reaches it and the chances of each that does.
    transitions: Vec<(usize, Vec<Block>)>,
}

impl Grid {
    fn new(row: ndarray::ArrayView1<f64>) -> Self {
        let [coefficient, innovation, variance, lowest, spacing, count] =
            std::array::from_fn(|k| row[k]);
        let blocks = (count as usize).div_ceil(LANES);
        let node = |index: usize| lowest + spacing * index as f64;
        let chance = |gap: f64, variance: f64| {
            let square = gap * gap / variance;
            let density =
                || spacing * (-0.5 * square).exp() / (std::f64::consts::TAU * variance).sqrt();
            if square < BAND * BAND { density().min(1.0) as f32 } else { 0.0 }
        };
        let by_block = |value: &dyn Fn(f64) -> f32, block: usize| {
            Block::from_fn(|lane| value(node(block * LANES + lane)))
        };
        let transitions = (0..blocks).map(|block| {
            let margin = BAND * innovation.sqrt();
            let targets = node(block * LANES) - margin..node(block * LANES + LANES - 1) + margin;
            // The mean is monotone in the source, so the sources form a run.
            let sources: Vec<_> = (0..blocks * LANES)
                .filter(|&i| targets.contains(&(coefficient * node(i))))
                .collect();
            let chances = sources
                .iter()
                .map(|&i| by_block(&|x| chance(x - coefficient * node(i), innovation), block));
            (sources.first().copied().unwrap_or(0), chances.collect())
        });
        Self {
            nodes: (0..blocks).map(|block| by_block(&|x| x as f32, block)).collect(),
            initial: (0..blocks)
                .map(|block| by_block(&|x| MASS * chance(x, variance), block))
                .collect(),
            transitions: transitions.collect(),
        }
    }

    fn transition(&self, source: usize, target: usize) -> f32 {
        let (first, chances) = &self.transitions[target / LANES];
        source
            .checked_sub(*first)
            .and_then(|k| chances.get(k))
            .map_or(0.0, |block| block.0[target % LANES])
    }
}

impl Observed {
    fn grids<'a>(&self, rows: ArrayView2<'a, f64>) -> Result<ArrayView2<'a, f64>> {
        self.design.check(rows, 6)?;
        let columns = self.design.process_columns(rows);
        ensure(
            columns.column(5).iter().all(|count| (1.0..=MOST_NODES).contains(count)),
            "node count",
        )?;
        Ok(columns)
    }

    /// The log-likelihood; the filtered masses are appended to `history` if there is one.
    #[inline(always)]
    fn forward<I: Isa>(
        &self,
        context: &Context,
        point: &Point,
        grid: &Grid,
        mut history: Option<&mut Vec<Block>>,
    ) -> f64 {
        let mut masses = grid.initial.clone();
        let mut work = masses.clone();
        let mut total = 0.0;
        for (site, &y) in self.values.iter().enumerate() {
            if self.design.observed[site] {
                let density = self.law.site::<I>(point, V::splat(y), self.design.trials(site));
                let mean = self.design.mean::<I>(point, site);
                let mut best = V::<I>::splat(f32::MIN);
                for k in 0..work.len() {
                    let value = self.law.expand(&density, mean + grid.nodes[k]).value;
                    let value = masses[k].load::<I>().if_less(MASS.recip(), f32::MIN, value);
                    (work[k], best) = (value.block(), best.max(value));
                }
                let (best, mut sum) = (best.largest(), V::<I>::splat(0.0));
                for k in 0..work.len() {
                    let gap = work[k].load::<I>() - best;
                    let mass = gap.if_less(-59.0, 0.0, gap.exp()) * masses[k];
                    (masses[k], sum) = (mass.block(), sum + mass);
                }
                let sum = sum.sum();
                if !(sum >= MASS.recip() && sum.is_finite()) || context.cancelled() {
                    return f64::NEG_INFINITY;
                }
                total += f64::from(best) + f64::from((sum / MASS).ln());
                for mass in &mut masses {
                    let scaled = mass.load::<I>() * (MASS / sum);
                    *mass = scaled.if_less(MASS.recip(), 0.0, scaled).block();
                }
            }
            if let Some(history) = history.as_deref_mut() {
                history.extend_from_slice(&masses);
            }
            let sources: &[f32] = bytemuck::cast_slice(&masses);
            for (out, (first, chances)) in work.iter_mut().zip(&grid.transitions) {
                *out = dot::<I>(&sources[*first..][..chances.len()], chances).block();
            }
            std::mem::swap(&mut masses, &mut work);
        }
        total
    }

    fn run_grid(
        &self,
        context: &Context,
        point: &Point,
        grid: &Grid,
        history: Option<&mut Vec<Block>>,
    ) -> f64 {
        dispatch!(context.level, I => self.forward::<I>(context, point, grid, history))
    }

    pub fn grid(&self, context: &Context, rows: ArrayView2<f64>) -> Result<Vec<f64>> {
        let grids = self.grids(rows)?;
        let each = (0..rows.nrows()).into_par_iter().with_max_len(1).map(|row| {
            if context.cancelled() {
                return f64::NAN;
            }
            let point = Point::new(&self.design, rows, Group::single(row));
            self.run_grid(context, &point, &Grid::new(grids.row(row)), None)
        });
        Ok(each.collect())
    }

    /// `paths` draws of the latent series for each row, by backward sampling. NaN where the data
    /// are impossible on the row's grid.
    pub fn grid_paths(
        &self,
        context: &Context,
        rows: ArrayView2<f64>,
        paths: usize,
        seed: u64,
    ) -> Result<Array2<f32>> {
        let (grids, n) = (self.grids(rows)?, self.values.len());
        ensure(paths > 0, "at least one path")?;
        let mut table = vec![f32::NAN; rows.nrows() * paths * n];
        table.par_chunks_mut(paths * n).enumerate().for_each(|(row, out)| {
            let point = Point::new(&self.design, rows, Group::single(row));
            let (grid, mut history) = (Grid::new(grids.row(row)), Vec::new());
            if !self.run_grid(context, &point, &grid, Some(&mut history)).is_finite() {
                return;
            }
            let nodes: &[f32] = bytemuck::cast_slice(&grid.nodes);
            let history: &[f32] = bytemuck::cast_slice(&history);
            let (mut random, mut cumulative) = (generator(seed, row as u64), Vec::new());
            for path in out.chunks_mut(n) {
                let mut next: Option<usize> = None;
                for (value, masses) in path.iter_mut().zip(history.chunks(nodes.len())).rev() {
                    let sources = next.map_or(0..nodes.len(), |target| {
                        let (first, chances) = &grid.transitions[target / LANES];
                        *first..first + chances.len()
                    });
                    let mut sum = 0.0;
                    cumulative.clear();
                    cumulative.extend(sources.clone().map(|source| {
                        sum += masses[source]
                            * next.map_or(1.0, |target| grid.transition(source, target));
                        sum
                    }));
                    let uniform: f32 = StandardUniform.sample(&mut random);
                    let place = cumulative.partition_point(|&total| total <= uniform * sum);
                    let node = sources.start + place.min(cumulative.len().saturating_sub(1));
                    (*value, next) = (nodes[node], Some(node));
                }
            }
        });
        Ok(Array2::from_shape_vec((rows.nrows() * paths, n), table).expect("sized above"))
    }
}
