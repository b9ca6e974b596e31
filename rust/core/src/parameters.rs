//! A batch of parameter values, and sixteen of them in lanes.

use crate::batch::Group;
use crate::columns::{Columns, Lanes};
use crate::design::Design;
use crate::lanes::{Isa, V};
use crate::laws::{Density, Law, Stretch};
use crate::random::Streams;
use crate::{Block, Result, ensure};

pub struct Parameters {
    rows: usize,
    /// `level`, `slopes`, `shifts` and `leverage`.
    signal: Columns,
    law_name: String,
    law: Columns,
    process: Columns,
}

impl Parameters {
    pub fn new(signal: Columns, law_name: &str, law: Columns, process: Columns) -> Result<Self> {
        let rows = signal.values.values().next().map_or(0, |values| values.nrows());
        let even = |part: &Columns| part.values.values().all(|values| values.nrows() == rows);
        ensure([&signal, &law, &process].into_iter().all(even), "parameters of equal length")?;
        Ok(Self { rows, signal, law_name: law_name.into(), law, process })
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    /// `process` reads what a kernel needs to know of the latent process.
    pub(crate) fn point<'a, P>(
        &'a self,
        design: &Design,
        group: Group,
        process: impl FnOnce(Lanes<'a>) -> Result<P>,
    ) -> Result<Point<P>> {
        let signal = Lanes { columns: &self.signal, group };
        let (slopes, shifts) = (signal.vector("slopes")?, signal.vector("shifts")?);
        let apart = slopes.is_empty() || shifts.is_empty();
        ensure(
            apart && slopes.len() + shifts.len() == design.slopes(),
            "one slope for each covariate",
        )?;
        Ok(Point {
            level: signal.scalar("level")?,
            slopes,
            shifts,
            leverage: signal.scalar("leverage")?,
            law: Law::new(&self.law_name, Lanes { columns: &self.law, group })?,
            process: process(Lanes { columns: &self.process, group })?,
        })
    }

    /// Each row as a point of its own, the same in every lane.
    pub(crate) fn points<P>(
        &self,
        design: &Design,
        process: impl Fn(Lanes) -> Result<P>,
    ) -> Result<Vec<Point<P>>> {
        ensure(self.rows > 0, "at least one point")?;
        (0..self.rows).map(|row| self.point(design, Group::single(row), &process)).collect()
    }
}

pub(crate) struct Point<P = ()> {
    level: Block,
    slopes: Vec<Block>,
    /// In place of `slopes`, where the covariates move the observation and not the signal.
    shifts: Vec<Block>,
    /// The correlation of an observation's shock with the next innovation of the process.
    pub leverage: Block,
    pub law: Law,
    pub process: P,
}

impl<P> Point<P> {
    /// The mean of the signal (the latent value plus the linear predictor) at `site`.
    #[inline(always)]
    pub fn mean<I: Isa>(&self, design: &Design, site: usize) -> V<I> {
        let mut mean = self.level.load::<I>();
        if let Some(&offset) = design.offset.get(site) {
            mean += offset;
        }
        for (k, slope) in self.slopes.iter().enumerate() {
            mean = slope.load::<I>().mul_add(design.covariates(site)[k], mean);
        }
        mean
    }

    /// What the law sees of the observation `y` at `site`.
    #[inline(always)]
    pub fn residual<I: Isa>(&self, design: &Design, site: usize, mut y: V<I>) -> V<I> {
        for (k, shift) in self.shifts.iter().enumerate() {
            y = shift.load::<I>().mul_add(-design.covariates(site)[k], y);
        }
        y
    }

    pub fn has_shifts(&self) -> bool {
        !self.shifts.is_empty()
    }

    /// Replaces the latent values in `stretch` by observations.
    pub fn observe(&self, streams: &mut Streams, stretch: Stretch) {
        dispatch!(streams.level, I => {
            for (t, value) in stretch.values.iter_mut().enumerate() {
                *value = (self.mean::<I>(stretch.design, stretch.first + t) + *value).block();
            }
        });
        let Stretch { design, first, values, scratch, .. } = stretch;
        self.law.draw(streams, Stretch { values, scratch, ..stretch });
        if self.has_shifts() {
            dispatch!(streams.level, I => {
                for (t, value) in values.iter_mut().enumerate() {
                    *value = (-self.residual::<I>(design, first + t, -value.load::<I>())).block();
                }
            });
        }
    }

    pub fn has_leverage(&self) -> bool {
        self.leverage != Block::ZERO
    }
}
