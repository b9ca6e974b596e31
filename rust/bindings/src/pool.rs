//! Runs kernels on our own threads, without the GIL, while the caller watches for Ctrl-C.

use mcsabc_core::Level;
use mcsabc_core::batch::Context;
use pyo3::exceptions::{PyRuntimeError, PyTimeoutError, PyValueError};
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);

/// The pool last used, and the process that made it. Locked only while the GIL is held, so a fork
/// cannot leave it locked.
static POOL: Mutex<Option<(u32, Arc<ThreadPool>)>> = Mutex::new(None);

fn pool(threads: usize) -> PyResult<Arc<ThreadPool>> {
    let mut slot = POOL.lock().unwrap_or_else(PoisonError::into_inner);
    let process = std::process::id();
    match slot.take() {
        // A forked child has the pool but not its threads: using it would hang, and so might dropping it.
        Some((owner, inherited)) if owner != process => std::mem::forget(inherited),
        Some((_, pool)) if pool.current_num_threads() == threads => {
            return Ok(slot.insert((process, pool)).1.clone());
        }
        _ => {}
    }
    let pool = ThreadPoolBuilder::new().num_threads(threads).build();
    let pool =
        pool.map_err(|error| PyRuntimeError::new_err(format!("cannot start threads: {error}")))?;
    Ok(slot.insert((process, Arc::new(pool))).1.clone())
}

pub fn invalid(error: mcsabc_core::Error) -> PyErr {
    PyValueError::new_err(error.to_string())
}

pub fn level(instructions: &str) -> PyResult<Level> {
    let found = Level::available().into_iter().find(|level| level.name() == instructions);
    found.ok_or_else(|| PyValueError::new_err("no such instruction set here"))
}

/// The thread count and instruction set of a call.
#[derive(FromPyObject)]
pub struct Machine {
    threads: usize,
    instructions: String,
    /// After this long the call is given up.
    seconds_left: f64,
}

impl Machine {
    /// Waits for a result, until Ctrl-C or the deadline.
    fn wait<T>(&self, receiver: Receiver<std::thread::Result<T>>) -> PyResult<T> {
        let began = Instant::now();
        loop {
            match receiver.recv_timeout(SIGNAL_INTERVAL) {
                Ok(Ok(result)) => return Ok(result),
                Err(RecvTimeoutError::Timeout) => Python::attach(|py| py.check_signals())?,
                _ => return Err(PyRuntimeError::new_err("internal error in an mcsabc kernel")),
            }
            if began.elapsed().as_secs_f64() > self.seconds_left {
                return Err(PyTimeoutError::new_err("the time budget ran out"));
            }
        }
    }

    pub fn run<T: Send>(
        &self,
        py: Python,
        work: impl FnOnce(&Context) -> mcsabc_core::Result<T> + Send,
    ) -> PyResult<T> {
        let (pool, context) =
            (pool(self.threads.max(1))?, &Context::new(level(&self.instructions)?));
        py.detach(|| {
            pool.in_place_scope(|scope| {
                let (sender, receiver) = channel();
                scope.spawn(move |_| {
                    drop(sender.send(catch_unwind(AssertUnwindSafe(|| work(context)))))
                });
                self.wait(receiver).inspect_err(|_| context.cancel())?.map_err(invalid)
            })
        })
    }

    /// For work on one thread that cannot be cancelled. If it is `long` it gets a thread of its
    /// own, which is left to finish alone when the wait is given up.
    pub fn run_alone<T: Send + 'static>(
        &self,
        py: Python,
        long: bool,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> PyResult<T> {
        py.detach(|| {
            if !long {
                return Ok(work());
            }
            let (sender, receiver) = channel();
            std::thread::Builder::new()
                .spawn(move || drop(sender.send(catch_unwind(AssertUnwindSafe(work)))))?;
            self.wait(receiver)
        })
    }
}
