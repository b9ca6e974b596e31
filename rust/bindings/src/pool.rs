//! Runs kernels on our own threads, without the GIL, while the caller watches for Ctrl-C.

use mcsabc_core::Level;
use mcsabc_core::batch::Context;
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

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
}

impl Machine {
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
                loop {
                    match receiver.recv_timeout(SIGNAL_INTERVAL) {
                        Ok(Ok(result)) => return result.map_err(invalid),
                        Err(RecvTimeoutError::Timeout) => {
                            Python::attach(|py| py.check_signals())
                                .inspect_err(|_| context.cancel())?;
                        }
                        _ => {
                            return Err(PyRuntimeError::new_err(
                                "internal error in an mcsabc kernel",
                            ));
                        }
                    }
                }
            })
        })
    }
}
