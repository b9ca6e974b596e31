//! Vecchia's approximation of a Matern field: each site given its nearest earlier ones.
//!
//! Lanes run across sites, in double precision: a million rounding errors of single precision would
//! hide the likelihood's shape.

mod tree;

use crate::batch::Context;
use crate::lanes::Isa;
use crate::{Result, ensure};
use ndarray::Array2;
use pulp::Simd;
use rayon::prelude::*;
use std::array::from_fn;
use tree::NONE;
pub use tree::{Point, coarse_to_fine};

const WIDTH: usize = 8;
type Wide = [f64; WIDTH];
/// Added to every variance, so that repeated sites and smooth fields have a factor.
const NUDGE: f64 = 1e-10;
/// Sites in one parallel job.
const JOB: usize = 32 * WIDTH;

/// For a field of unit variance.
#[derive(Clone, Copy)]
pub struct Covariance<'a> {
    /// The smoothness, less a half.
    pub order: u8,
    /// Offsets between points are multiplied by this matrix.
    pub metric: [Point; 3],
    /// The variances of the noise at the leading points.
    pub noise: &'a [f64],
}

/// exp(-x) for x >= 0, without a branch or a call, so that it runs in lanes.
#[inline(always)]
fn decay(x: f64) -> f64 {
    const ROUND: f64 = 6_755_399_441_055_744.0;
    const SERIES: [f64; 12] = {
        let (mut terms, mut k) = ([1.0; 12], 1);
        while k < 12 {
            terms[k] = terms[k - 1] / k as f64;
            k += 1;
        }
        terms
    };
    let shifted = ROUND - x * std::f64::consts::LOG2_E;
    let rest = (ROUND - shifted) * std::f64::consts::LN_2 - x;
    let (second, pair) = (rest * rest, |k: usize| SERIES[k] + SERIES[k + 1] * rest);
    let quartet = |k: usize| pair(k) + second * pair(k + 2);
    let sum = quartet(0) + second * second * (quartet(4) + second * second * quartet(8));
    f64::from_bits(sum.to_bits().wrapping_add(shifted.to_bits() << 52))
}

/// Applies `step` to each native register of three vectors.
#[inline(always)]
fn each<S: Simd>(
    mut out: Wide,
    a: &Wide,
    b: &Wide,
    step: impl Fn([S::f64s; 3]) -> S::f64s,
) -> Wide {
    let (a, b) = (S::as_simd_f64s(a).0, S::as_simd_f64s(b).0);
    for (k, part) in S::as_mut_simd_f64s(&mut out).0.iter_mut().enumerate() {
        *part = step([*part, a[k], b[k]]);
    }
    out
}

#[inline(always)]
fn less<I: Isa>(from: Wide, a: &Wide, b: &Wide) -> Wide {
    let s = I::token();
    each::<I::Token>(
        from,
        a,
        b,
        #[inline(always)]
        |[from, a, b]| s.mul_add_e_f64s(s.neg_f64s(a), b, from),
    )
}

#[inline(always)]
fn times<I: Isa>(a: Wide, b: &Wide) -> Wide {
    each::<I::Token>(
        a,
        b,
        b,
        #[inline(always)]
        |[a, b, _]| I::token().mul_f64s(a, b),
    )
}

/// The conditionals of eight sites at once. The site itself comes after its neighbours.
struct Solver {
    size: usize,
    /// Each member's coordinates and its variance.
    members: Vec<[Wide; 4]>,
    /// By rows; the diagonal holds reciprocals.
    factor: Vec<Wide>,
    /// Four rows in the making, column by column.
    panel: Vec<[Wide; 4]>,
    weights: Vec<Wide>,
}

impl Solver {
    fn new(neighbours: usize) -> Self {
        let (size, zero) = (neighbours + 1, [0.0; WIDTH]);
        Self {
            size,
            members: vec![[zero; 4]; size],
            factor: vec![zero; size * (size + 1) / 2],
            panel: vec![[zero; 4]; size],
            weights: vec![zero; size],
        }
    }

    #[inline(always)]
    fn fill(&mut self, order: u8) {
        for (i, a) in self.members.iter().enumerate() {
            for (entry, b) in self.factor[i * (i + 1) / 2..].iter_mut().zip(&self.members[..=i]) {
                let mut found = [0.0; WIDTH];
                for axis in 0..3 {
                    for k in 0..WIDTH {
                        found[k] += (a[axis][k] - b[axis][k]) * (a[axis][k] - b[axis][k]);
                    }
                }
                *entry = found;
            }
        }
        // One long plain loop, which the compiler puts in lanes.
        let (linear, square) = (f64::from(order.min(1)), f64::from(order / 2) / 3.0);
        for entry in self.factor.as_flattened_mut() {
            let h = if *entry < 3600.0 { *entry } else { 3600.0 }.sqrt();
            *entry = decay(h) * (1.0 + h * (linear + h * square));
        }
        for (i, member) in self.members.iter().enumerate() {
            self.factor[i * (i + 3) / 2] = member[3];
        }
    }

    /// Four rows share each load of an earlier one, and hide the latency of the sums.
    #[inline(always)]
    fn factorise<I: Isa>(&mut self) {
        for first in (0..self.size).step_by(4) {
            let rows: [usize; 4] = from_fn(|k| (first + k).min(self.size - 1));
            for j in 0..=rows[3] {
                let start = j * (j + 1) / 2;
                let mut sums = [[0.0; WIDTH]; 4];
                for (sum, i) in sums.iter_mut().zip(rows) {
                    *sum = self.factor[i * (i + 1) / 2 + j.min(i)];
                }
                for (own, earlier) in self.panel.iter().zip(&self.factor[start..start + j]) {
                    for k in 0..4 {
                        sums[k] = less::<I>(sums[k], &own[k], earlier);
                    }
                }
                if j >= first {
                    let mut pivot = sums[j - first];
                    for value in &mut pivot {
                        *value = 1.0 / if *value > NUDGE { *value } else { NUDGE }.sqrt();
                    }
                    self.factor[start + j] = pivot;
                }
                let inverse = self.factor[start + j];
                for k in 0..4 {
                    self.panel[j][k] = times::<I>(sums[k], &inverse);
                    if rows[k] > j {
                        self.factor[rows[k] * (rows[k] + 1) / 2 + j] = self.panel[j][k];
                    }
                }
            }
        }
        let last = self.size - 1;
        self.weights.copy_from_slice(&self.factor[last * self.size / 2..]);
        for i in (0..last).rev() {
            let row = &self.factor[i * (i + 1) / 2..][..=i];
            let weight = times::<I>(self.weights[i], &row[i]);
            for (other, entry) in self.weights[..i].iter_mut().zip(row) {
                *other = less::<I>(*other, entry, &weight);
            }
            self.weights[i] = weight;
        }
    }
}

pub struct Vecchia {
    points: Vec<Point>,
    /// The first point that has a conditional.
    first: usize,
    count: usize,
    sets: Vec<u32>,
    /// Whether every neighbour is earlier.
    ordered: bool,
}

impl Vecchia {
    pub fn new(context: &Context, points: Vec<Point>, first: usize, count: usize) -> Result<Self> {
        ensure(first < points.len() && points.len() < NONE as usize && count > 0, "neighbours")?;
        let sets = tree::nearest_earlier(context, &points, first, count);
        Ok(Self { points, first, count, sets, ordered: true })
    }

    /// With `count` given neighbours for each point, which need not be earlier. Only `whiten` is
    /// then of use.
    pub fn among(points: Vec<Point>, sets: Vec<u32>, count: usize) -> Result<Self> {
        let known = sets.iter().all(|&site| (site as usize) < points.len());
        ensure(known && !sets.is_empty() && sets.len() == count * points.len(), "neighbours")?;
        Ok(Self { points, first: 0, count, sets, ordered: false })
    }

    fn set(&self, site: usize, neighbours: usize) -> &[u32] {
        &self.sets[(site - self.first) * self.count..][..neighbours]
    }

    /// Without the spare places of the first few points.
    fn filled(&self, site: usize, neighbours: usize) -> &[u32] {
        let set = self.set(site, neighbours);
        if set.last() == Some(&NONE) { &set[..site] } else { set }
    }

    /// Calls `visit` with each site's place in `sites`, its weights and its conditional sd.
    fn solve(
        &self,
        context: &Context,
        covariance: Covariance,
        neighbours: usize,
        sites: &[u32],
        mut visit: impl FnMut(usize, &[f64], f64),
    ) {
        let (mut solver, mut weights) = (Solver::new(neighbours), vec![0.0; neighbours]);
        for (number, group) in sites.chunks(WIDTH).enumerate().take_while(|_| !context.cancelled())
        {
            for lane in 0..WIDTH {
                let site = group[lane.min(group.len() - 1)];
                let (origin, set) =
                    (self.points[site as usize], self.set(site as usize, neighbours));
                let members = solver.members.iter_mut().zip(set.iter().chain([&site]));
                for (place, (member, &other)) in members.enumerate() {
                    // A spare place lies far from all the others, and so gets no weight.
                    let offset = match self.points.get(other as usize) {
                        Some(point) => covariance
                            .metric
                            .map(|row| (0..3).map(|k| (point[k] - origin[k]) * row[k]).sum()),
                        None => [1e100 * (place + 1) as f64; 3],
                    };
                    (0..3).for_each(|k| member[k][lane] = offset[k]);
                    let noise = covariance.noise.get(other as usize).unwrap_or(&0.0);
                    member[3][lane] = 1.0 + NUDGE + noise;
                }
            }
            dispatch!(context.level, I => {
                solver.fill(covariance.order);
                solver.factorise::<I>();
            });
            for lane in 0..group.len() {
                weights.iter_mut().zip(&solver.weights).for_each(|(to, from)| *to = from[lane]);
                visit(number * WIDTH + lane, &weights, solver.weights[neighbours][lane].recip());
            }
        }
    }

    /// For each of `sites`: the standardised residual of each column of `values`, and the log sd.
    pub fn whiten(
        &self,
        context: &Context,
        covariance: Covariance,
        neighbours: usize,
        sites: &[u32],
        values: &[f64],
    ) -> Result<Array2<f64>> {
        let (n, width) = (self.points.len(), values.len() / self.points.len());
        let known = sites.iter().all(|&site| (self.first..n).contains(&(site as usize)));
        ensure(known && neighbours <= self.count && n * width == values.len(), "conditionals")?;
        let mut out = vec![0.0; sites.len() * (width + 1)];
        out.par_chunks_mut(JOB * (width + 1)).zip(sites.par_chunks(JOB)).for_each(
            |(out, sites)| {
                self.solve(context, covariance, neighbours, sites, |place, weights, sd| {
                    let (site, row) = (sites[place] as usize, &mut out[place * (width + 1)..]);
                    let set = self.filled(site, neighbours);
                    for k in 0..width {
                        let terms = set
                            .iter()
                            .zip(weights)
                            .map(|(&j, w)| w * values[j as usize * width + k]);
                        row[k] = (values[site * width + k] - terms.sum::<f64>()) / sd;
                    }
                    row[width] = sd.ln();
                })
            },
        );
        Ok(Array2::from_shape_vec((sites.len(), width + 1), out).expect("a row for each site"))
    }

    /// For each point from `first` on, its nearest `neighbours`. A spare place has the point itself.
    pub fn sets(&self, neighbours: usize) -> Result<Array2<u32>> {
        ensure(neighbours <= self.count, "neighbours")?;
        Ok(Array2::from_shape_fn((self.points.len() - self.first, neighbours), |(row, place)| {
            let site = self.first + row;
            self.filled(site, neighbours).get(place).copied().unwrap_or(site as u32)
        }))
    }

    /// For each of `sites`: the weights of its neighbours in its conditional mean, and then its sd.
    fn table(
        &self,
        context: &Context,
        covariance: Covariance,
        neighbours: usize,
        sites: &[u32],
    ) -> Vec<f64> {
        let width = neighbours + 1;
        let mut table = vec![0.0; sites.len() * width];
        table.par_chunks_mut(JOB * width).zip(sites.par_chunks(JOB)).for_each(|(out, sites)| {
            self.solve(context, covariance, neighbours, sites, |place, weights, sd| {
                out[place * width..][..neighbours].copy_from_slice(weights);
                out[place * width + neighbours] = sd;
            })
        });
        table
    }

    /// The `table` of every point from `first` on.
    pub fn conditionals(
        &self,
        context: &Context,
        covariance: Covariance,
        neighbours: usize,
    ) -> Result<Array2<f64>> {
        ensure(neighbours <= self.count, "neighbours")?;
        let sites: Vec<u32> = (self.first as u32..self.points.len() as u32).collect();
        let table = self.table(context, covariance, neighbours, &sites);
        Ok(Array2::from_shape_vec((sites.len(), neighbours + 1), table).expect("a row for each"))
    }

    /// Turns standard normals, in a row for each point from `first` on, into joint draws. The rows
    /// before those hold each draw's values at the earlier points.
    pub fn colour(
        &self,
        context: &Context,
        covariance: Covariance,
        draws: &mut [f64],
    ) -> Result<()> {
        let (count, width) = (self.count, draws.len() / self.points.len());
        ensure(width * self.points.len() == draws.len(), "draws")?;
        ensure(self.ordered, "earlier neighbours")?;
        let sites: Vec<u32> = (self.first as u32..self.points.len() as u32).collect();
        for sites in sites.chunks(64 * JOB).take_while(|_| !context.cancelled()) {
            let table = self.table(context, covariance, count, sites);
            dispatch!(context.level, I => {
                let _ = I::PARTS;
                for (&site, weights) in sites.iter().zip(table.chunks(count + 1)) {
                    let (earlier, own) = draws.split_at_mut(site as usize * width);
                    let own = &mut own[..width];
                    for value in own.iter_mut() {
                        *value *= weights[count];
                    }
                    for (&j, weight) in self.filled(site as usize, count).iter().zip(weights) {
                        for (to, from) in own.iter_mut().zip(&earlier[j as usize * width..]) {
                            *to += weight * from;
                        }
                    }
                }
            });
        }
        Ok(())
    }
}
