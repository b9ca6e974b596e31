//! The normal mixture in which one site's masses reach the next.

use super::nodes::{Nodes, TILE};
use super::smoother::Normal;
use crate::Block;
use crate::lanes::{Isa, Totals, V};
use crate::laws::Density;
use crate::parameters::Point;
use crate::processes::autoregressive::Factor;
use std::f64::consts::PI;
use std::ops::Range;

/// Terms this far below the largest are left out.
const DEPTH: f32 = 12.0;
/// A log weight that counts for nothing in the mixture's own moments.
const NEGLIGIBLE: f32 = -50.0;

/// Its term is `log_weight - half_precision (x - mean)^2`.
#[derive(Clone, Copy)]
struct Source {
    log_weight: Block,
    mean: Block,
    half_precision: Block,
}

impl Source {
    #[inline(always)]
    fn term<I: Isa>(&self, x: V<I>) -> V<I> {
        let gap = x - self.mean;
        (-gap * self.half_precision).mul_add(gap, self.log_weight)
    }
}

#[derive(Clone)]
pub(super) struct Mixture {
    sources: Vec<Source>,
    /// What the terms leave out. In double precision, because its rounding would add up.
    pub log_constant: Totals,
    /// The one that `log_constant` belongs to.
    half_precision: Block,
    /// The mean of the factor that multiplies a shock, whose mean square is 1.
    mixing: Block,
    /// Whether leverage has put the means out of order, so that a far source may matter.
    folded: bool,
    /// The sources that mattered to the last tile, and room for their terms.
    window: Range<usize>,
    terms: Vec<[Block; TILE]>,
}

fn log_constant(half_precision: Block) -> Totals {
    half_precision.0.map(|value| 0.5 * (f64::from(value) / PI).ln())
}

/// Whether any lane is above `limit`. One that is NaN is not.
#[inline(always)]
pub(super) fn exceeds<I: Isa>(values: V<I>, limit: f32) -> bool {
    V::splat(limit).if_less(values, 1.0, 0.0).largest() > 0.0
}

impl Mixture {
    pub fn normal(point: &Point<Factor>, belief: Normal) -> Self {
        let half_precision = Block(belief.variance.0.map(|variance| 0.5 / variance));
        let root =
            |shape: f64| (libm::lgamma(shape + 0.5) - libm::lgamma(shape)).exp() / shape.sqrt();
        let mixing =
            point.law.mixing().map(|shapes| shapes.0.map(|shape| root(shape.into()) as f32));
        Self {
            sources: vec![Source { log_weight: Block::ZERO, mean: belief.mean, half_precision }],
            log_constant: log_constant(half_precision),
            half_precision,
            mixing: mixing.map_or(Block::splat(1.0), Block),
            folded: false,
            window: 0..1,
            terms: vec![[Block::ZERO; TILE]],
        }
    }

    /// Takes on the masses of a site, where `seen` is any observation and the signal's mean.
    ///
    /// With Student errors, leverage adds a nearly normal term to the innovation; it is taken as
    /// normal, with the right mean and variance.
    #[inline(always)]
    pub fn leave<I: Isa>(
        &mut self,
        point: &Point<Factor>,
        seen: Option<(V<I>, V<I>)>,
        nodes: &Nodes,
        log_masses: &[Block],
    ) {
        let seen = seen.filter(|_| point.has_leverage());
        let leverage = if seen.is_some() { point.leverage } else { Block::ZERO };
        let (own, shared) = point.process.loadings::<I>(leverage);
        let half_precision = (own * own).recip() * 0.5;
        if half_precision.block() != self.half_precision {
            self.half_precision = half_precision.block();
            self.log_constant = log_constant(self.half_precision);
        }
        let mixing = self.mixing.load::<I>();
        let widening = half_precision * (mixing * mixing).mul_add(-2.0, 2.0);
        let (mut rise, mut fall) = (V::<I>::splat(0.0), V::<I>::splat(0.0));
        self.sources.clear();
        for (k, log_mass) in log_masses.iter().enumerate() {
            let x = nodes.at::<I>(k as f32);
            let (mut mean, mut log_weight) = (x * point.process.coefficient, log_mass.load::<I>());
            let mut half_precision = half_precision;
            if let Some((y, level)) = seen {
                let push = (shared * point.law.shock(y, level + x)).clamp(-1e6, 1e6);
                let excess = push * push * widening;
                mean = push.mul_add(mixing, mean);
                log_weight = excess.ln_1p().mul_add(-0.5, log_weight);
                half_precision = half_precision / (excess + 1.0);
                if let Some(last) = self.sources.last() {
                    let step =
                        last.log_weight.load::<I>().if_less(NEGLIGIBLE, 0.0, mean - last.mean);
                    (rise, fall) = (rise.max(step), fall.max(-step));
                }
            }
            let [log_weight, mean, half_precision] =
                [log_weight.block(), mean.block(), half_precision.block()];
            self.sources.push(Source { log_weight, mean, half_precision });
        }
        self.folded = exceeds(rise.min(fall), 0.0);
        self.terms.resize(self.terms.len().max(log_masses.len()), [Block::ZERO; TILE]);
        self.rewind();
    }

    /// For a tile that does not follow the last.
    pub fn rewind(&mut self) {
        self.window = 0..self.sources.len();
    }

    /// At the tile of `nodes` from `first`, less `log_constant`.
    ///
    /// The terms at a node have one peak, which moves little from one tile to the next. So the
    /// window grows until the terms at its ends are negligible in every lane, and is then trimmed.
    #[inline(never)]
    pub fn log_densities<I: Isa>(&mut self, nodes: &Nodes, first: usize) -> [Block; TILE] {
        I::enter(
            #[inline(always)]
            move || {
                if self.folded {
                    self.rewind();
                }
                let Self { sources, terms, window, .. } = self;
                let [mut x, mut used, mut best] = [[V::<I>::splat(f32::MIN); TILE]; 3];
                for t in 0..TILE {
                    x[t] = nodes.at((first + t) as f32);
                    used[t] = nodes.used(x[t], 0.0);
                }
                macro_rules! add {
                    ($k:expr) => {{
                        let (source, terms) = (&sources[$k], &mut terms[$k]);
                        for t in 0..TILE {
                            let term = source.term(x[t]);
                            (terms[t], best[t]) = (term.block(), best[t].max(term));
                        }
                    }};
                }
                macro_rules! matters {
                    ($k:expr) => {{
                        let mut most = V::<I>::splat(f32::MIN);
                        for t in 0..TILE {
                            most = (terms[$k][t].load::<I>() - best[t] + used[t]).max(most);
                        }
                        exceeds(most, -DEPTH)
                    }};
                }
                let Range { mut start, mut end } = *window;
                // The peak mostly moves up by about a tile.
                end = sources.len().min(end + TILE);
                for k in start..end {
                    add!(k);
                }
                while end < sources.len() && matters!(end - 1) {
                    add!(end);
                    end += 1;
                }
                while start > 0 && matters!(start) {
                    start -= 1;
                    add!(start);
                }
                while end - start > 1 && !matters!(start) {
                    start += 1;
                }
                while end - start > 1 && !matters!(end - 1) {
                    end -= 1;
                }
                let (mut sums, mut found) = ([V::<I>::splat(1e-30); TILE], [Block::ZERO; TILE]);
                for own in &terms[start..end] {
                    for t in 0..TILE {
                        sums[t] += (own[t].load::<I>() - best[t]).rough_exp();
                    }
                }
                for t in 0..TILE {
                    found[t] = (sums[t].ln() + best[t]).block();
                }
                *window = start..end;
                found
            },
        )
    }

    /// The first four.
    #[inline(always)]
    pub fn cumulants<I: Isa>(&mut self) -> [Block; 4] {
        let [mut total, mut mean, mut second, mut third, mut fourth] = [V::<I>::splat(0.0); 5];
        for (source, room) in self.sources.iter().zip(&mut self.terms) {
            let (log, variance) =
                (source.log_weight.load::<I>(), V::<I>::splat(0.5) / source.half_precision);
            let mass = log.if_less(NEGLIGIBLE, 0.0, log.exp() * variance.sqrt());
            (room[0], room[1]) = (mass.block(), variance.block());
            (total, mean) = (total + mass, mass.mul_add(source.mean, mean));
        }
        mean = mean / total;
        for (source, room) in self.sources.iter().zip(&self.terms) {
            let (mass, own, gap) =
                (room[0].load::<I>(), room[1].load::<I>(), source.mean.load::<I>() - mean);
            let square = gap * gap;
            second = mass.mul_add(square + own, second);
            third = (mass * gap).mul_add(own.mul_add(3.0, square), third);
            fourth =
                mass.mul_add(own.mul_add(6.0, square).mul_add(square, own * own * 3.0), fourth);
        }
        second = second / total;
        let fourth = (second * second).mul_add(-3.0, fourth / total);
        [mean.block(), second.block(), (third / total).block(), fourth.block()]
    }

    /// The number of the node at the quantile `uniform`, given the `next` site's state if any.
    #[inline(always)]
    pub fn choose<I: Isa>(
        &mut self,
        log_masses: &[Block],
        next: Option<Block>,
        uniform: Block,
    ) -> V<I> {
        let (terms, mut best) = (&mut self.terms[..log_masses.len()], V::<I>::splat(f32::MIN));
        for ((source, log_mass), room) in self.sources.iter().zip(log_masses).zip(&mut *terms) {
            let term = match next {
                Some(next) => source.term::<I>(next.load()),
                None => log_mass.load(),
            };
            (room[0], best) = (term.block(), best.max(term));
        }
        let (mut sum, mut node) = (V::<I>::splat(0.0), V::<I>::splat(0.0));
        for room in &mut *terms {
            sum += (room[0].load::<I>() - best).rough_exp();
            room[0] = sum.block();
        }
        // Rounding must not carry the search past the last weight that counts.
        let wanted = uniform.load::<I>().clamp(1e-6, 1.0 - 1e-5) * sum;
        for room in terms {
            node += room[0].load::<I>().if_less(wanted, 1.0, 0.0);
        }
        node
    }
}
