//! Proof that an instance is dead, which saves waiting for the end of its term.
//!
//! An address proves nothing, since two containers can have the same, and neither does a process id. A file lock
//! does: the kernel keeps it while its process is paused, and drops it however the process ends. So each instance
//! locks an empty file in the temporary directory and publishes its name and identity. Whoever finds that very file
//! unlocked knows. Whoever finds none, or a copy, knows nothing and waits.

use std::fs::{self, File, OpenOptions};
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::PathBuf;

use nix::fcntl::OFlag;
use uuid::Uuid;

/// The lock on the data directory admits one such server at a time.
const PRIVATE: &str = "private";

pub struct LivenessLock {
    /// What this instance publishes.
    pub statement: Option<String>,
    _lock: Option<File>,
}

fn path(name: Uuid) -> PathBuf {
    std::env::temp_dir().join(format!("xmltm-instance-{name}.lock"))
}

fn name_in(statement: &str) -> Option<Uuid> {
    statement.split(' ').next()?.parse().ok()
}

/// The boot id tells two machines apart that have the same disk image, or share a directory but not its locks.
fn describe(name: Uuid, file: &File) -> io::Result<String> {
    let (about, boot) = (file.metadata()?, fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default());
    Ok(format!("{name} {} {} {} {}", about.dev(), about.ino(), about.uid(), boot.trim()))
}

impl LivenessLock {
    pub fn new(runs_private_postgres: bool) -> LivenessLock {
        if runs_private_postgres {
            return LivenessLock { statement: Some(PRIVATE.into()), _lock: None };
        }
        let lock = |name| {
            let file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(path(name))?;
            file.try_lock()?;
            io::Result::Ok(LivenessLock { statement: Some(describe(name, &file)?), _lock: Some(file) })
        };
        lock(Uuid::new_v4()).unwrap_or_else(|error| {
            tracing::warn!(
                "cannot lock a file in {:?} ({error}): after a crash, the next start will wait for the leases to end",
                std::env::temp_dir()
            );
            LivenessLock { statement: None, _lock: None }
        })
    }

    /// Whether the other instance that published this is certainly dead.
    pub fn proves_dead(&self, statement: &str) -> bool {
        if statement == PRIVATE {
            return self.statement.as_deref() == Some(PRIVATE);
        }
        let is_unlocked = |name| {
            // Anyone may put a link or a pipe into the temporary directory.
            let flags = OFlag::O_NOFOLLOW | OFlag::O_NONBLOCK;
            let file = OpenOptions::new().read(true).custom_flags(flags.bits()).open(path(name))?;
            io::Result::Ok(describe(name, &file)? == statement && file.try_lock_shared().is_ok())
        };
        name_in(statement).is_some_and(|name| is_unlocked(name).unwrap_or(false))
    }
}

/// Removes the file of an instance that has no leases any more.
pub fn dismiss(statement: &str) {
    if let Some(name) = name_in(statement) {
        fs::remove_file(path(name)).ok();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_very_file_unlocked_is_proof() {
        let (judge, other) = (LivenessLock::new(true), LivenessLock::new(false));
        let statement = other.statement.clone().unwrap();
        assert!(!judge.proves_dead(&statement));
        assert!(judge.proves_dead(PRIVATE) && !other.proves_dead(PRIVATE));

        let file = path(name_in(&statement).unwrap());
        let aside = file.with_extension("aside");
        fs::rename(&file, &aside).unwrap();
        assert!(!judge.proves_dead(&statement), "no file");
        fs::copy(&aside, &file).unwrap();
        assert!(!judge.proves_dead(&statement), "a copy");
        fs::rename(&aside, &file).unwrap();

        other._lock.unwrap().unlock().unwrap();
        assert!(judge.proves_dead(&statement));
        dismiss(&statement);
        assert!(!file.exists());
    }
}
