//! Quadratic forms: every composite score of a Gaussian model is one.

use super::{Reader, Statistic, Window};
use crate::design::Design;
use crate::lanes::{Isa, Totals, V};
use crate::{Block, Result, ensure};
use ndarray::Array2;
use std::sync::Arc;

/// Terms are gathered in runs of this length, then multiplied into every output.
const RUN: usize = 64;

/// Terms that each involve two sites, in order of the later, with a coefficient for each output.
pub struct Terms {
    sites: Vec<[u32; 2]>,
    /// One row for each output.
    coefficients: Array2<f32>,
}

impl Terms {
    pub fn new(earlier: &[u32], later: &[u32], coefficients: Array2<f32>) -> Result<Self> {
        ensure(earlier.len() == later.len() && later.len() == coefficients.ncols(), "term count")?;
        ensure(later.is_sorted() && earlier.iter().zip(later).all(|(a, b)| a <= b), "term order")?;
        let sites = earlier.iter().zip(later).map(|(&a, &b)| [a, b]).collect();
        Ok(Self { sites, coefficients: coefficients.as_standard_layout().into_owned() })
    }
}

#[derive(Clone, Copy)]
enum Kind {
    Residual,
    Square,
    /// The squared difference of two residuals. Unlike their product, it keeps its precision when
    /// they are strongly correlated.
    Difference,
    /// The squared sum of the residuals from one site to the other.
    Cluster,
}

pub struct Quadratic {
    centre: Vec<f32>,
    design: Arc<Design>,
    terms: [(Kind, Terms); 4],
}

impl Quadratic {
    /// Residuals are measured from `centre`. `terms` are in the order residuals, squares, squared
    /// differences and squared cluster sums.
    pub fn new(design: Arc<Design>, centre: Vec<f32>, terms: [Terms; 4]) -> Result<Self> {
        let width = terms[0].coefficients.nrows();
        ensure(centre.len() == design.sites(), "one centre for each site")?;
        ensure(terms.iter().all(|terms| terms.coefficients.nrows() == width), "equal widths")?;
        let [residuals, squares, differences, clusters] = terms;
        let terms = [
            (Kind::Residual, residuals),
            (Kind::Square, squares),
            (Kind::Difference, differences),
            (Kind::Cluster, clusters),
        ];
        Ok(Self { centre, design, terms })
    }

    #[inline(always)]
    fn term<I: Isa>(&self, kind: Kind, window: &Window, [earlier, later]: [u32; 2]) -> V<I> {
        let (earlier, later) = (earlier as usize, later as usize);
        let residual = window.at(later).load::<I>() - self.centre[later];
        let root = match kind {
            Kind::Residual => return residual,
            Kind::Square => residual,
            Kind::Difference => residual - window.at(earlier) + self.centre[earlier],
            Kind::Cluster => {
                let mut sum = V::splat(0.0);
                for site in earlier..=later {
                    if self.design.observed[site] {
                        sum += window.at(site).load::<I>() - self.centre[site];
                    }
                }
                sum
            }
        };
        root * root
    }

    /// Adds the terms from `cursor` on that end inside the window, and returns the next one.
    #[inline(always)]
    fn add<I: Isa>(
        &self,
        part: usize,
        cursor: usize,
        window: &Window,
        totals: &mut [Totals],
    ) -> usize {
        let (kind, terms) = &self.terms[part];
        let end = cursor
            + terms.sites[cursor..].partition_point(|sites| (sites[1] as usize) < window.fresh.end);
        let coefficients = terms.coefficients.as_slice().expect("made standard");
        let mut values = [Block::ZERO; RUN];
        for start in (cursor..end).step_by(RUN) {
            let run = &terms.sites[start..end.min(start + RUN)];
            for (value, &sites) in values.iter_mut().zip(run) {
                *value = self.term::<I>(*kind, window, sites).block();
            }
            for (output, total) in totals.iter_mut().enumerate() {
                let weights = &coefficients[output * terms.sites.len() + start..][..run.len()];
                crate::lanes::dot::<I>(weights, &values).block().drain_into(total);
            }
        }
        end
    }
}

impl Statistic for Quadratic {
    fn width(&self) -> usize {
        self.terms[0].1.coefficients.nrows()
    }

    fn reach(&self) -> usize {
        let all = self.terms.iter().flat_map(|(_, terms)| &terms.sites);
        all.map(|[earlier, later]| (later - earlier) as usize).max().unwrap_or(0)
    }

    fn reader(&self) -> Reader<'_> {
        let mut cursors = [0; 4];
        Box::new(move |context, window, totals| {
            for (part, cursor) in cursors.iter_mut().enumerate() {
                *cursor =
                    dispatch!(context.level, I => self.add::<I>(part, *cursor, window, totals));
            }
        })
    }
}
