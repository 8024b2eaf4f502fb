//! Building the binary, and running it to its end.

use std::io::{Read, Seek};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::LazyLock;

use serde_json::Value;

use super::wait_until;

/// Cargo does not build another package's binary for a test, so one found lying there could be stale.
static BINARY: LazyLock<PathBuf> = LazyLock::new(|| {
    let mut cargo = Command::new(env!("CARGO"));
    // These describe this package. ring's build script watches them, so ring and all above it would
    // be built again here, and once more by the next plain `cargo`.
    for (name, _) in std::env::vars_os() {
        if ["CARGO_PKG_", "CARGO_MANIFEST_"]
            .iter()
            .any(|start| name.to_string_lossy().starts_with(start))
        {
            cargo.env_remove(name);
        }
    }
    // Naming this test makes cargo choose the features that `cargo test --workspace` did, and so
    // reuse every library that it built.
    cargo.args(["build", "--workspace", "--bin", "stripewise", "--test", env!("CARGO_CRATE_NAME")]);
    cargo.args(["--message-format", "json-render-diagnostics", "--quiet"]);
    cargo.arg("--target-dir").arg(Path::new(env!("CARGO_TARGET_TMPDIR")).parent().unwrap());
    if !cfg!(debug_assertions) {
        cargo.arg("--release");
    }
    let output =
        cargo.current_dir(env!("CARGO_MANIFEST_DIR")).stderr(Stdio::inherit()).output().unwrap();
    assert!(output.status.success(), "cannot build the binary");
    let messages = serde_json::Deserializer::from_slice(&output.stdout).into_iter::<Value>();
    let built = messages.map(Result::unwrap).find(|message| message["target"]["kind"][0] == "bin");
    built.unwrap()["executable"].as_str().unwrap().into()
});

/// The binary, to be run in `folder` with no key, home or scratch space outside it.
pub(crate) fn stripewise(folder: &Path) -> Command {
    let mut command = Command::new(&*BINARY);
    command
        .current_dir(folder)
        .env_clear()
        .env("HOME", folder)
        .env("TMPDIR", folder)
        .stdin(Stdio::null());
    command
}

/// A child that does not outlive its test.
pub(crate) struct Process(pub(crate) Child);

impl Process {
    pub(crate) fn wait(&mut self) -> ExitStatus {
        wait_until("the process to end", || self.0.try_wait().unwrap())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

/// A finished command.
#[derive(Debug)]
pub(crate) struct Run {
    status: ExitStatus,
    stdout: String,
    stderr: String,
}

impl Run {
    pub(crate) fn of(command: &mut Command) -> Self {
        let files = [(); 2].map(|()| tempfile::tempfile().unwrap());
        command.stdout(files[0].try_clone().unwrap()).stderr(files[1].try_clone().unwrap());
        let status = Process(command.spawn().unwrap()).wait();
        let [stdout, stderr] = files.map(|mut file| {
            let mut text = String::new();
            file.rewind().and_then(|()| file.read_to_string(&mut text)).unwrap();
            text
        });
        Self { status, stdout, stderr }
    }

    /// The output of a command that must have succeeded.
    #[track_caller]
    pub(crate) fn ok(self) -> String {
        assert!(self.status.success(), "{self:?}");
        self.stdout
    }

    #[track_caller]
    pub(crate) fn json(self) -> Value {
        serde_json::from_str(&self.ok()).unwrap()
    }

    /// The standard error of a command that must have ended with this status, and these last words.
    #[track_caller]
    pub(crate) fn exited(self, status: i32, words: &str) -> String {
        assert_eq!(self.status.code(), Some(status), "{self:?}");
        assert!(self.stderr.lines().last().unwrap().contains(words), "no {words:?} in {self:?}");
        self.stderr
    }

    /// The command must have failed with one line, which holds `words`, and no other output.
    #[track_caller]
    pub(crate) fn refused(self, words: &str) {
        assert_eq!(self.status.code(), Some(1), "{self:?}");
        assert!(self.stdout.is_empty() && self.stderr.lines().count() == 1, "{self:?}");
        assert!(self.stderr.contains(words), "no {words:?} in {self:?}");
    }
}
