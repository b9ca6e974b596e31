//! A Markov chain on the parameters and on `z`, from which a `Normal` makes the latent vector.
//!
//! The log density of the data and `z` is `e - z'z / 2`. Were the `Normal` the exact posterior, the
//! excess `e` would not depend on `z`. As it is close, `z` and the parameters are nearly
//! independent, and each can be moved far while the other is held.

use crate::latent::{Latent, Normal};
use crate::pack::{Pack, add_multiple, dot, take, widest};
use crate::{Result, ensure};
use std::sync::Arc;

/// Chains that run together.
pub const LANES: usize = 4;
type Values = Pack<LANES>;
const ONE: Values = Pack([1.0; LANES]);

/// The log density of the observations given their signals. It replaces those by its derivatives.
pub type Density = Arc<dyn Fn(&mut [f64]) -> f64 + Send + Sync>;

/// The signals are `base + A x`. The last columns of `A` are full, and the others sparse.
pub struct Design {
    base: Vec<f64>,
    /// Row by row, equally many columns and their values.
    sparse: Vec<(u32, f64)>,
    full: Vec<f64>,
    /// Those of the full columns.
    places: Vec<u32>,
}

impl Design {
    pub fn new(
        latent: &Latent,
        base: Vec<f64>,
        mut sparse: Vec<(u32, f64)>,
        full: Vec<f64>,
    ) -> Result<Self> {
        let (n, rank) = (base.len(), latent.rank());
        let whole = n > 0 && sparse.len().is_multiple_of(n) && full.len().is_multiple_of(n);
        ensure(whole && full.len() / n <= rank.len(), "equally many values in each row")?;
        ensure(sparse.iter().all(|entry| (entry.0 as usize) < rank.len()), "columns in range")?;
        sparse.iter_mut().for_each(|entry| entry.0 = rank[entry.0 as usize]);
        Ok(Self { places: rank[rank.len() - full.len() / n..].to_vec(), base, sparse, full })
    }

    #[inline(always)]
    fn row(&self, row: usize) -> (&[(u32, f64)], &[f64]) {
        let (width, count) = (self.sparse.len() / self.base.len(), self.places.len());
        (&self.sparse[row * width..][..width], &self.full[row * count..][..count])
    }

    /// The log density of the observations. Its gradient is added to `sum`.
    #[inline(always)]
    fn log_density(
        &self,
        densities: &[Density; LANES],
        x: &[Values],
        sum: &mut [Values],
    ) -> Values {
        let n = self.base.len();
        let mut own: Vec<_> = self.places.iter().map(|&j| x[j as usize]).collect();
        let mut signals = vec![0.0; LANES * n];
        for (row, &base) in self.base.iter().enumerate() {
            let ((sparse, full), mut signal) = (self.row(row), Pack([base; LANES]));
            for &(j, value) in sparse {
                signal += x[j as usize] * value;
            }
            for (&coefficient, &value) in own.iter().zip(full) {
                signal += coefficient * value;
            }
            (0..LANES).for_each(|lane| signals[lane * n + row] = signal.0[lane]);
        }
        let found = Pack::from_fn(|lane| densities[lane](&mut signals[lane * n..][..n]));
        own.fill(Pack::ZERO);
        for row in 0..n {
            let ((sparse, full), slope) = (self.row(row), Pack::from_fn(|k| signals[k * n + row]));
            for &(j, value) in sparse {
                sum[j as usize] += slope * value;
            }
            for (total, &value) in own.iter_mut().zip(full) {
                *total += slope * value;
            }
        }
        self.places.iter().zip(own).for_each(|(&j, total)| sum[j as usize] += total);
        found
    }
}

/// What depends on the parameters.
pub struct Given {
    pub normal: Normal<LANES>,
    pub densities: [Density; LANES],
}

#[derive(Clone)]
struct State {
    z: Vec<Values>,
    x: Vec<Values>,
    excess: Values,
    /// Its gradient.
    force: Vec<Values>,
}

impl State {
    fn new(design: &Design, given: &Given, z: Vec<Values>) -> Self {
        let (x, force) = (z.clone(), z.clone());
        let mut found = Self { z, x, excess: Pack::ZERO, force };
        found.update(design, given);
        found
    }

    /// After `z` has changed.
    fn update(&mut self, design: &Design, Given { normal, densities }: &Given) {
        widest(
            #[inline(always)]
            || {
                let (x, force) = (&mut self.x[..], &mut self.force[..]);
                let mut kept = self.z.clone();
                normal.project(&mut kept);
                x.copy_from_slice(&kept);
                add_multiple(x, ONE, &normal.centre);
                normal.colour(x);
                let mut shortfall = normal.prior_mean.clone();
                add_multiple(&mut shortfall, ONE * -1.0, x);
                force.fill(Pack::ZERO);
                normal.add_product(usize::MAX, &shortfall, force);
                let squares = dot(&kept, &kept) - dot(&shortfall, force) - normal.log_determinant;
                self.excess = design.log_density(densities, x, force) + squares * 0.5;
                normal.whiten(force);
                add_multiple(force, ONE, &kept);
            },
        )
    }

    #[inline(always)]
    fn take(&mut self, other: &Self, chosen: [bool; LANES]) {
        take(&mut self.z, &other.z, chosen);
        take(&mut self.x, &other.x, chosen);
        take(&mut self.force, &other.force, chosen);
        take(std::slice::from_mut(&mut self.excess), &[other.excess], chosen);
    }
}

/// One of Hamiltonian Monte Carlo.
#[derive(Clone)]
pub struct Trajectory {
    pub momentum: Vec<f64>,
    /// Of each step.
    pub angle: f64,
    /// The log of a uniform number.
    pub threshold: f64,
}

/// In both moves the excess is multiplied by `power`, which anneals it.
pub struct Chains {
    design: Arc<Design>,
    given: Given,
    state: State,
}

impl Chains {
    pub fn new(design: Arc<Design>, given: Given, z: [&[f64]; LANES]) -> Self {
        let z = Pack::woven(z, given.normal.centre.len());
        Self { state: State::new(&design, &given, z), design, given }
    }

    pub fn excess(&self) -> [f64; LANES] {
        self.state.excess.0
    }

    pub fn z(&self, lane: usize) -> Vec<f64> {
        self.state.z.iter().map(|value| value.0[lane]).collect()
    }

    /// The last `count` latent values.
    pub fn latent(&self, lane: usize, count: usize) -> Vec<f64> {
        self.given.normal.latent.last(&self.state.x, lane, count)
    }

    /// Each takes other parameters if its excess gains more than its threshold. Returns the gains.
    pub fn propose(&mut self, given: Given, thresholds: [f64; LANES], power: f64) -> [f64; LANES] {
        let state = State::new(&self.design, &given, self.state.z.clone());
        let gains = ((state.excess - self.state.excess) * power).0;
        let chosen = std::array::from_fn(|lane| gains[lane] > thresholds[lane]);
        widest(
            #[inline(always)]
            || {
                self.state.take(&state, chosen);
                self.given.normal.take(&given.normal, chosen);
            },
        );
        for (lane, density) in given.densities.into_iter().enumerate().filter(|own| chosen[own.0]) {
            self.given.densities[lane] = density;
        }
        gains
    }

    /// The standard normal's part of the motion is a rotation, done exactly (Shahbaba and others,
    /// 2014). Returns the chances of acceptance.
    pub fn travel(
        &mut self,
        paths: &[Trajectory; LANES],
        steps: usize,
        power: f64,
    ) -> [f64; LANES] {
        let (mut state, angles) = (self.state.clone(), Pack::from_fn(|lane| paths[lane].angle));
        let mut momentum =
            Pack::woven(paths.each_ref().map(|own| &own.momentum[..]), state.z.len());
        let height = |state: &State, momentum: &[Values]| {
            state.excess * power - (dot(&state.z, &state.z) + dot(momentum, momentum)) * 0.5
        };
        let (before, kick) = (height(&state, &momentum), angles * (power / 2.0));
        let (sin, cos) = (angles.map(f64::sin), angles.map(f64::cos));
        for _ in 0..steps {
            for ((z, p), &force) in state.z.iter_mut().zip(&mut momentum).zip(&state.force) {
                let pushed = *p + kick * force;
                (*z, *p) = (cos * *z + sin * pushed, cos * pushed - sin * *z);
            }
            state.update(&self.design, &self.given);
            add_multiple(&mut momentum, kick, &state.force);
        }
        let gains = (height(&state, &momentum) - before).0;
        self.state.take(&state, std::array::from_fn(|lane| gains[lane] > paths[lane].threshold));
        gains.map(|gain| if gain.is_nan() { 0.0 } else { gain.min(0.0).exp() })
    }
}
