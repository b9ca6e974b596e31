//! The exact filter of an AR(1) state, by the trapezoid rule. Lanes run across parameter values.
//!
//! Each site has a grid of its own, placed and spaced by the smoother, so the cost does not depend
//! on how sharp the observations are. Masses are kept as logarithms, which outliers need. A lane
//! gets any further nodes that another needs, so its result depends on them within the rule's error.

use super::mixture::{Mixture, exceeds};
use super::nodes::{MOST_NODES, Nodes, Rule, TILE};
use super::observed::Observed;
use super::smoother::{Moments, Smoother};
use crate::batch::{Context, Group, by_groups};
use crate::lanes::{Isa, Totals, V};
use crate::laws::Density;
use crate::parameters::Parameters;
use crate::processes::autoregressive::{Factor, factors};
use crate::{Block, LANES, Level, Result, ensure};

/// The rule's error is `2 exp(-2 pi^2 / spacing^2)`, or 6e-6, at each site.
pub(super) const LIKELIHOOD: Rule = Rule { spacing: 1.25, phase: Block::ZERO, whole: false };
/// A grid grows while its edge is within this of the largest log mass.
const EDGE: f32 = 12.0;

pub(super) type Point = crate::parameters::Point<Factor>;

/// The filter as it stands before `site`.
#[derive(Clone)]
pub(super) struct Grid<'a> {
    data: &'a Observed,
    point: &'a Point,
    level: Level,
    rule: Rule,
    kink: Block,
    smoother: Smoother,
    pub site: usize,
    /// The state's law given the earlier sites.
    pub mixture: Mixture,
    /// Of the site before.
    pub nodes: Option<Nodes>,
    pub log_masses: Vec<Block>,
}

impl<'a> Grid<'a> {
    /// The smoother's normal prediction stands in for the sites before this one.
    pub fn new(
        data: &'a Observed,
        point: &'a Point,
        level: Level,
        rule: Rule,
        site: usize,
    ) -> Self {
        let mut smoother = Smoother::new(point);
        smooth(&mut smoother, level, data, point, site);
        let mixture = Mixture::normal(point, smoother.at(site).predicted);
        let (kink, log_masses) = (point.law.kink(), Vec::new());
        Self { data, point, level, rule, kink, smoother, site, mixture, nodes: None, log_masses }
    }

    /// Of the site before.
    pub fn moments(&self) -> &Moments {
        self.smoother.at(self.site - 1)
    }

    /// Passes a site. Returns its log density given the earlier ones.
    pub fn step(&mut self) -> Totals {
        if !self.smoother.is_ready(self.site, self.data.values.len()) {
            smooth(&mut self.smoother, self.level, self.data, self.point, self.site);
        }
        dispatch!(self.level, I => self.update::<I>())
    }

    #[inline(always)]
    fn update<I: Isa>(&mut self) -> Totals {
        let Self { data, point, site, .. } = *self;
        let (logs, observed) = (&mut self.log_masses, data.design.observed[site]);
        let moments = self.smoother.at(site);
        let mut nodes = Nodes::new::<I>(moments, &self.rule, self.kink, self.nodes.as_ref());
        let (y, mean) = (data.residual::<I, _>(point, site), point.mean::<I>(&data.design, site));
        let density = point.law.site::<I>(y, data.design.trials(site));
        let mut best = V::<I>::splat(f32::MIN);
        logs.clear();
        loop {
            let mut first = logs.len();
            if first == nodes.count {
                let below = nodes.used(nodes.at::<I>(-1.0), logs[0].load::<I>() - best);
                let above =
                    nodes.used(nodes.at::<I>(first as f32), logs[first - 1].load::<I>() - best);
                if first >= 2 * MOST_NODES || !exceeds(below.max(above), -EDGE) {
                    break;
                }
                if !exceeds(above, -EDGE) {
                    (first, nodes.lowest) = (0, nodes.at::<I>(-(TILE as f32)).block());
                    self.mixture.rewind();
                }
                nodes.count += TILE;
            }
            logs.extend(self.mixture.log_densities::<I>(&nodes, first));
            logs[first..].rotate_right(TILE);
            for (k, log) in logs.iter_mut().enumerate().skip(first).take(TILE) {
                let (x, mut value) = (nodes.at::<I>(k as f32), log.load::<I>());
                if observed {
                    value += point.law.expand(&density, mean + x).value;
                }
                value = nodes.used(x, value);
                (*log, best) = (value.block(), best.max(value));
            }
        }
        let mut sum = V::<I>::splat(0.0);
        for log in logs.iter() {
            sum += (log.load::<I>() - best).exp();
        }
        let (log_sum, rest) = (sum.ln(), (sum * nodes.spacing).ln().block());
        for log in logs.iter_mut() {
            *log = (log.load::<I>() - best - log_sum).block();
        }
        let (best, mut terms) = (best.block(), self.mixture.log_constant);
        for lane in 0..LANES {
            let own = terms[lane] + f64::from(best.0[lane]) + f64::from(rest.0[lane]);
            terms[lane] = if nodes.serves(lane) { own } else { moments.term.0[lane].into() };
        }
        self.mixture.leave::<I>(point, observed.then_some((y, mean)), &nodes, logs);
        (self.nodes, self.site) = (Some(nodes), site + 1);
        terms
    }
}

fn smooth(smoother: &mut Smoother, level: Level, data: &Observed, point: &Point, first: usize) {
    dispatch!(level, I => smoother.run::<I>(data, point, first));
}

impl Observed {
    pub(super) fn one_factor(&self, rows: &Parameters, group: Group) -> Result<Point> {
        rows.point(&self.design, group, |given| {
            let factors = factors(given)?;
            ensure(factors.len() == 1, "one factor").map(|()| factors[0])
        })
    }

    pub fn grid(&self, context: &Context, rows: &Parameters) -> Result<Vec<f64>> {
        let table = by_groups(context, rows.rows(), 1, |group, out| {
            let point = self.one_factor(rows, group)?;
            let mut grid = Grid::new(self, &point, context.level, LIKELIHOOD, 0);
            while grid.site < self.values.len() && !context.cancelled() {
                out[0].iter_mut().zip(grid.step()).for_each(|(total, term)| *total += term);
            }
            Ok(())
        })?;
        Ok(table.into_raw_vec_and_offset().0)
    }
}
