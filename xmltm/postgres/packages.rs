//! Choosing among the installed servers, and what to tell a user who lacks the right one.

use std::{collections::BTreeSet, fs, path::Path};

use anyhow::{Result, bail};

use super::installation::{Installation, OLDEST_MAJOR};

/// The first installation that can run a cluster of version `major`, or any supported one for a new cluster.
pub fn choose(
    installed: impl Iterator<Item = Installation>,
    major: Option<u32>,
    cluster: &Path,
) -> Result<Installation> {
    let mut others = BTreeSet::new();
    for installation in installed {
        if major.map_or(installation.major >= OLDEST_MAJOR, |major| installation.major == major) {
            return Ok(installation);
        }
        others.insert(installation.major.to_string());
    }
    let found = if others.is_empty() { "none".to_owned() } else { Vec::from_iter(others).join(", ") };
    let mut install = match install_command(&os_release(), major) {
        Some(command) => format!("Install it with\n\n    {command}\n"),
        None => "Install it from https://www.postgresql.org/download/ and put its bin directory on PATH\n".to_owned(),
    };
    if nix::unistd::geteuid().is_root() {
        install = install.replace("sudo ", "");
    }
    match major {
        None => bail!(
            "found no PostgreSQL server of version {OLDEST_MAJOR} or later (installed: {found}). {install}\n\
             or give --database-url to use one that runs elsewhere."
        ),
        Some(major) => bail!(
            "{} was made by PostgreSQL {major}, which is not installed (installed: {found}), and no other major \
             version can read it. {install}\nand keep it, or move on to another with `xmltm backup` and `xmltm restore`. The data is untouched.",
            cluster.display()
        ),
    }
}

fn os_release() -> String {
    let file = ["/etc/os-release", "/usr/lib/os-release"].into_iter().find_map(|path| fs::read_to_string(path).ok());
    file.unwrap_or_else(|| format!("ID={}", std::env::consts::OS))
}

fn install_command(os_release: &str, major: Option<u32>) -> Option<String> {
    let field = |name: &str| {
        let value = os_release.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix('='));
        value.unwrap_or_default().trim_matches(['"', '\''])
    };
    let suffix = |separator: &str| major.map(|major| format!("{separator}{major}")).unwrap_or_default();
    // For systems that have no package without a version, or whose default is too old.
    let pinned = major.unwrap_or(16);
    let has_modules = matches!(field("VERSION_ID").split('.').next(), Some("8" | "9"));
    field("ID").split(' ').chain(field("ID_LIKE").split(' ')).find_map(|system| {
        Some(match system {
            "debian" | "ubuntu" => format!("sudo apt-get update && sudo apt-get install postgresql{}", suffix("-")),
            "rhel" | "centos" | "fedora" if has_modules => {
                format!("sudo dnf module install postgresql:{pinned}/server")
            }
            "rhel" | "centos" | "fedora" => format!("sudo dnf install postgresql{}-server", suffix("")),
            "amzn" => format!("sudo dnf install postgresql{pinned}-server"),
            "suse" | "opensuse" | "sles" => format!("sudo zypper install postgresql{}-server", suffix("")),
            "alpine" => format!("sudo apk add postgresql{}", suffix("")),
            "arch" if major.is_none() => "sudo pacman -S postgresql".to_owned(),
            "freebsd" => format!("sudo pkg install postgresql{pinned}-server"),
            "macos" => format!("brew install postgresql@{pinned}"),
            _ => return None,
        })
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn choice(installed: &[u32], major: Option<u32>) -> Result<u32, String> {
        let installed = installed.iter().map(|&major| Installation { bin: "/bin".into(), major });
        choose(installed, major, Path::new("/data")).map(|chosen| chosen.major).map_err(|error| error.to_string())
    }

    #[test]
    fn an_existing_cluster_gets_its_own_version() {
        assert_eq!(choice(&[17, 15], Some(15)), Ok(15));
        let refusal = choice(&[17, 16], Some(15)).unwrap_err();
        assert!(refusal.contains("made by PostgreSQL 15, which is not installed (installed: 16, 17)"), "{refusal}");
    }

    #[test]
    fn a_new_cluster_gets_the_first_supported_version() {
        assert_eq!(choice(&[12, 15, 17], None), Ok(15));
        assert!(choice(&[12], None).unwrap_err().contains("(installed: 12). Install it"));
        assert!(choice(&[], None).unwrap_err().contains("(installed: none). Install it"));
    }

    #[test]
    fn each_system_is_told_its_own_command() {
        for (os_release, major, command) in [
            ("VERSION_ID=\"12\"\nID=debian", None, "apt-get install postgresql"),
            ("ID=linuxmint\nID_LIKE=\"ubuntu debian\"", Some(15), "apt-get install postgresql-15"),
            ("ID=fedora\nVERSION_ID=41", None, "dnf install postgresql-server"),
            ("ID=\"rocky\"\nID_LIKE=\"rhel fedora\"\nVERSION_ID=\"9.4\"", None, "module install postgresql:16/server"),
            ("ID=\"amzn\"\nID_LIKE=\"fedora\"", Some(15), "dnf install postgresql15-server"),
            ("ID=opensuse-leap\nID_LIKE='suse opensuse'", None, "zypper install postgresql-server"),
            ("ID=alpine", Some(17), "apk add postgresql17"),
            ("ID=macos", Some(14), "brew install postgresql@14"),
        ] {
            assert!(install_command(os_release, major).unwrap().ends_with(command), "{os_release}");
        }
        assert_eq!(install_command("ID=plan9", None), None);
    }
}
