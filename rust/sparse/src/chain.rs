//! A Markov chain on the parameters and on `z`, from which a `Normal` makes the latent vector.
//!
//! The log density of the data and `z` is `e - z'z / 2`. Were the `Normal` the exact posterior, the
//! excess `e` would not depend on `z`. As it is close, `z` and the parameters are nearly
//! independent, and each can be moved far while the other is held.

use crate::latent::{Latent, Normal, add_multiple, dot};
use crate::{Result, ensure};
use std::sync::Arc;

/// The log density of the observations given their signals. It replaces those by its derivatives.
pub type Density = Arc<dyn Fn(&mut [f64]) -> f64 + Send + Sync>;

/// The signals are `base + A x`. The last columns of `A` are full, and the others sparse.
pub struct Design {
    base: Vec<f64>,
    /// Each layer has one column, and its value, for every row.
    layers: Vec<(u32, f64)>,
    full: Vec<f64>,
    /// Those of the full columns.
    places: Vec<u32>,
}

impl Design {
    pub fn new(
        latent: &Latent,
        base: Vec<f64>,
        mut layers: Vec<(u32, f64)>,
        full: Vec<f64>,
    ) -> Result<Self> {
        let (n, rank) = (base.len(), latent.rank());
        let whole = n > 0 && layers.len().is_multiple_of(n) && full.len().is_multiple_of(n);
        ensure(whole && full.len() / n <= rank.len(), "a value in each layer for each row")?;
        ensure(layers.iter().all(|entry| (entry.0 as usize) < rank.len()), "columns in range")?;
        layers.iter_mut().for_each(|entry| entry.0 = rank[entry.0 as usize]);
        Ok(Self { places: rank[rank.len() - full.len() / n..].to_vec(), base, layers, full })
    }

    fn signals(&self, x: &[f64]) -> Vec<f64> {
        let (mut found, n) = (self.base.clone(), self.base.len());
        for layer in self.layers.chunks(n) {
            found
                .iter_mut()
                .zip(layer)
                .for_each(|(sum, &(j, value))| *sum += value * x[j as usize]);
        }
        for (column, &j) in self.full.chunks(n).zip(&self.places) {
            add_multiple(&mut found, x[j as usize], column);
        }
        found
    }

    /// Adds `A' slopes` to `sum`.
    fn add_adjoint(&self, slopes: &[f64], sum: &mut [f64]) {
        for layer in self.layers.chunks(slopes.len()) {
            slopes
                .iter()
                .zip(layer)
                .for_each(|(slope, &(j, value))| sum[j as usize] += value * slope);
        }
        for (column, &j) in self.full.chunks(slopes.len()).zip(&self.places) {
            sum[j as usize] += dot(column, slopes);
        }
    }
}

/// What depends on the parameters.
pub struct Given {
    pub normal: Normal,
    pub density: Density,
}

struct State {
    z: Vec<f64>,
    x: Vec<f64>,
    excess: f64,
    /// Its gradient.
    force: Vec<f64>,
}

impl State {
    fn new(design: &Design, Given { normal, density }: &Given, z: Vec<f64>) -> Self {
        let mut kept = z.clone();
        normal.project(&mut kept);
        let mut x = kept.clone();
        add_multiple(&mut x, 1.0, &normal.centre);
        normal.colour(&mut x);
        let (mut slopes, mut force) = (design.signals(&x), vec![0.0; x.len()]);
        let mut shortfall = normal.prior_mean.clone();
        add_multiple(&mut shortfall, -1.0, &x);
        normal.add_prior_product(&shortfall, &mut force);
        let squares = dot(&kept, &kept) - dot(&shortfall, &force);
        let excess = density(&mut slopes) + (squares - normal.log_determinant) / 2.0;
        design.add_adjoint(&slopes, &mut force);
        normal.whiten(&mut force);
        add_multiple(&mut force, 1.0, &kept);
        Self { z, x, excess, force }
    }
}

/// One of Hamiltonian Monte Carlo.
pub struct Trajectory {
    pub momentum: Vec<f64>,
    pub steps: usize,
    /// Of each step.
    pub angle: f64,
    /// The log of a uniform number.
    pub threshold: f64,
}

/// In both moves the excess is multiplied by `power`, which anneals it.
pub struct Chain {
    design: Arc<Design>,
    given: Given,
    state: State,
}

impl Chain {
    pub fn new(design: Arc<Design>, given: Given, z: Vec<f64>) -> Result<Self> {
        ensure(z.len() == given.normal.centre.len(), "a normal for each latent value")?;
        Ok(Self { state: State::new(&design, &given, z), design, given })
    }

    pub fn excess(&self) -> f64 {
        self.state.excess
    }

    pub fn z(&self) -> &[f64] {
        &self.state.z
    }

    /// The last `count` latent values.
    pub fn latent(&self, count: usize) -> Vec<f64> {
        self.given.normal.latent.last(&self.state.x, count)
    }

    /// Takes other parameters if the excess gains more than `threshold`. Returns that gain.
    pub fn propose(&mut self, given: Given, threshold: f64, power: f64) -> f64 {
        let state = State::new(&self.design, &given, self.state.z.clone());
        let gain = power * (state.excess - self.state.excess);
        if gain > threshold {
            (self.given, self.state) = (given, state);
        }
        gain
    }

    /// The standard normal's part of the motion is a rotation, done exactly (Shahbaba and others,
    /// 2014). Returns the chance of acceptance.
    pub fn travel(&mut self, trajectory: Trajectory, power: f64) -> f64 {
        let Trajectory { mut momentum, steps, angle, threshold } = trajectory;
        let height = |state: &State, momentum: &[f64]| {
            power * state.excess - (dot(&state.z, &state.z) + dot(momentum, momentum)) / 2.0
        };
        let (before, (sin, cos)) = (height(&self.state, &momentum), angle.sin_cos());
        let mut moved: Option<State> = None;
        for _ in 0..steps {
            let last = moved.as_ref().unwrap_or(&self.state);
            add_multiple(&mut momentum, power * angle / 2.0, &last.force);
            let mut z = last.z.clone();
            for (z, p) in z.iter_mut().zip(&mut momentum) {
                (*z, *p) = (cos * *z + sin * *p, cos * *p - sin * *z);
            }
            let next = moved.insert(State::new(&self.design, &self.given, z));
            add_multiple(&mut momentum, power * angle / 2.0, &next.force);
        }
        let Some(end) = moved else { return 1.0 };
        let gain = height(&end, &momentum) - before;
        if gain > threshold {
            self.state = end;
        }
        if gain.is_nan() { 0.0 } else { gain.min(0.0).exp() }
    }
}
