//! `database_url`, read together with the `PG*` variables as libpq reads them.
//!
//! sqlx only warns of a parameter that it does not know, and passes over a variable that it cannot parse. A URL that is
//! safe in `psql` would so be unsafe here. Therefore sqlx gets only what it acts on, and whatever else bears on safety
//! is worked out in this module or refused by name. No error repeats a value, which might be part of a password.

mod parameters;
mod trust;

use std::{env, fs, io::Write, net::IpAddr, os::unix::fs::MetadataExt};

use anyhow::{Context, Result, anyhow, bail, ensure};
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use rustls::pki_types::{CertificateDer, pem::PemObject};
use sqlx::{
    ConnectOptions,
    postgres::{PgConnectOptions, PgSslMode},
};
use url::Url;

use self::{
    parameters::{ALIASES, DEMANDS, HARMLESS, HONOURED, TRUST},
    trust::{Roots, Trust},
};
use super::clients::Conninfo;
use crate::settings::Settings;

const FORM: &str = "database_url must have the form postgres://USER:PASSWORD@HOST:PORT/DATABASE?sslmode=MODE, \
                    with any of @ / ? # in the password percent-encoded";
/// The one parameter that sqlx has and libpq lacks.
const STATEMENT_CACHE: &str = "statement-cache-capacity";

pub struct DatabaseUrl {
    /// The URL without its parameters.
    location: Url,
    /// Under libpq's names. Of two with one name, the later counts.
    parameters: Vec<(String, String)>,
}

/// What a parameter is set to.
struct Value {
    text: String,
    /// Where it was set, for messages.
    origin: String,
}

impl DatabaseUrl {
    pub fn of(settings: &Settings) -> Result<Option<DatabaseUrl>> {
        settings.database_url.as_deref().map(DatabaseUrl::parse).transpose()
    }

    fn parse(text: &str) -> Result<DatabaseUrl> {
        let rest = text.strip_prefix("postgres://").or_else(|| text.strip_prefix("postgresql://")).context(FORM)?;
        let (location, query) = rest.split_once('?').unwrap_or((rest, ""));
        // An unescaped delimiter would turn part of the password into a name that messages do show.
        let path = location.split_once('/').map_or("", |(_, path)| path);
        ensure!(!path.contains('@') && !rest.contains('#'), FORM);
        let mut location = Url::parse(text).map_err(|_| anyhow!(FORM))?;
        location.set_query(None);
        let mut url = DatabaseUrl { location, parameters: Vec::new() };
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            ensure!(pair.split_once('=').is_some_and(|(name, _)| !name.contains('@')), FORM);
            form_urlencoded::parse(pair.as_bytes()).try_for_each(|(name, value)| url.add(&name, &value))?;
        }
        Ok(url)
    }

    fn add(&mut self, name: &str, value: &str) -> Result<()> {
        ensure!(name == "password" || !name.contains("pass"), "database_url takes no secret parameter but `password`");
        if let Some(setting) = name.strip_prefix("options[").and_then(|rest| rest.strip_suffix(']')) {
            let escaped = format!("{setting}={value}").replace('\\', "\\\\").replace(' ', "\\ ");
            return self.add("options", &format!("-c {escaped}"));
        }
        if matches!(name, "ssl" | "requiressl") {
            let verifies = self.value("sslmode").is_some_and(|mode| mode.text.to_lowercase().starts_with("verify"));
            return match value {
                "true" | "1" if !verifies => self.add("sslmode", "require"),
                "true" | "1" | "false" | "0" => Ok(()),
                _ => bail!("`{name}` in database_url must be true or false; use sslmode"),
            };
        }
        let name = ALIASES.iter().find(|alias| alias.0 == name).map_or(name, |alias| alias.1);
        if name != STATEMENT_CACHE && !parameters::known().any(|known| known == name) {
            let scored = parameters::known().map(|known| (strsim::jaro(&name.to_lowercase(), known), known));
            let nearest = scored.max_by(|a, b| a.0.total_cmp(&b.0)).filter(|(likeness, _)| *likeness > 0.8);
            let hint = nearest.map(|(_, known)| format!("; did you mean `{known}`?")).unwrap_or_default();
            bail!("database_url has the unknown parameter `{name}`{hint}");
        }
        ensure!(name != "sslmode" || !value.is_empty(), "`sslmode` in database_url has no value");
        self.parameters.push((name.to_owned(), value.to_owned()));
        Ok(())
    }

    /// The URL's value, or else the variable's. An empty one stands for the default.
    fn value(&self, name: &str) -> Option<Value> {
        let value = match self.parameters.iter().rfind(|parameter| parameter.0 == name) {
            Some((_, text)) => Value { text: text.clone(), origin: format!("`{name}` in database_url") },
            None => {
                let variable = parameters::variable(name);
                let text = env::var_os(&variable)?.to_string_lossy().into_owned();
                Value { text, origin: format!("`{name}` in the variable {variable}") }
            }
        };
        Some(value).filter(|value| !value.text.is_empty())
    }

    fn host(&self) -> Option<String> {
        let located = self.location.host_str().filter(|_| self.parameters.iter().all(|it| it.0 != "host"));
        let located = located.map(|host| percent_decode_str(host).decode_utf8_lossy().into_owned());
        located.or_else(|| Some(self.value("host")?.text))
    }

    /// Without a host, sqlx goes to `localhost` unless it finds a socket, so that case is not counted.
    fn is_socket(&self) -> bool {
        self.value("hostaddr").is_none() && self.host().is_some_and(|host| host.starts_with('/'))
    }

    /// Whether the server is verified against roots of its own. sqlx must then be kept from the system's.
    pub fn has_own_roots(&self) -> bool {
        Trust::of(self).is_ok_and(|trust| matches!(trust.roots, Some(Roots::Given(_))))
    }

    /// For XMLTM's own connections.
    pub fn connect_options(&self) -> Result<PgConnectOptions> {
        let Trust { mode, roots } = Trust::of(self)?;
        self.refuse_unmet_demands()?;
        self.refuse_unreadable_address()?;
        self.warn_of_open_key();
        let mut url = self.location.clone();
        let acted_on =
            self.parameters.iter().filter(|(name, _)| HONOURED.contains(&&**name) || name == STATEMENT_CACHE);
        url.query_pairs_mut().extend_pairs(acted_on);
        if let Some(address) = self.value("hostaddr").filter(|_| self.host().is_none()) {
            // sqlx would prefer a socket that it finds in one of the usual places.
            url.query_pairs_mut().append_pair("host", &address.text);
        }
        let options = PgConnectOptions::from_url(&url).map_err(|_| anyhow!(FORM))?.ssl_mode(mode);
        let Some(roots) = roots else { return Ok(options) };
        ensure!(
            trust::default_file("root.crl").is_none(),
            "~/.postgresql/root.crl asks for revocation lists, which XMLTM does not have"
        );
        let whose = if matches!(roots, Roots::System) { "the system's store" } else { "sslrootcert" };
        let pem = roots.into_pem();
        ensure!(CertificateDer::pem_slice_iter(&pem).flatten().next().is_some(), "{whose} holds no certificate in PEM");
        Ok(options.ssl_root_cert_from_pem(pem))
    }

    fn refuse_unmet_demands(&self) -> Result<()> {
        for demand in &DEMANDS {
            let Some(Value { origin, .. }) = self.value(demand.name).filter(|it| !demand.is_met_by(&it.text)) else {
                continue;
            };
            let remedy = match demand.met_by {
                [] => "remove it".to_owned(),
                values => format!("remove it, or set it to {}", values.join(" or ")),
            };
            bail!("{origin} asks for {}, which XMLTM does not have; {remedy}", demand.lacking);
        }
        if let Some(Value { origin, .. }) = self.value("sslcertmode").filter(|it| it.text == "disable") {
            ensure!(self.value("sslcert").is_none(), "{origin} is `disable`, but XMLTM sends any sslcert that is set");
        }
        Ok(())
    }

    /// sqlx would go to a default in its place, and give the password to whoever is there.
    fn refuse_unreadable_address(&self) -> Result<()> {
        if let Some(Value { text, origin }) = self.value("port").filter(|_| self.location.port().is_none()) {
            ensure!(text.parse::<u16>().is_ok(), "{origin} must be one port number");
        }
        if let Some(Value { text, origin }) = self.value("hostaddr") {
            ensure!(text.parse::<IpAddr>().is_ok(), "{origin} must be one IP address");
        }
        Ok(())
    }

    /// libpq refuses such a key. The connection is no less safe for it, and some platforms mount every secret so.
    fn warn_of_open_key(&self) {
        let Some(Value { text, origin }) = self.value("sslkey") else { return };
        if fs::metadata(text).is_ok_and(|key| key.mode() & if key.uid() == 0 { 0o037 } else { 0o077 } != 0) {
            tracing::warn!("{origin} names a file that is open to other users; give it the mode 0600");
        }
    }

    /// For `pg_dump`, whose libpq meets the demands that XMLTM's own connections cannot.
    pub fn conninfo(&self) -> Result<Conninfo> {
        let is_passed = |name: &str| HONOURED.contains(&name) || TRUST.contains(&name) || HARMLESS.contains(&name);
        let mut passed: Vec<_> = self.parameters.iter().filter(|(name, _)| is_passed(name)).cloned().collect();
        let mut variables = Vec::new();

        // Other users of the machine can see the arguments, but not the environment.
        let mut url = self.location.clone();
        let in_query = passed.extract_if(.., |(name, _)| name == "password").last().map(|(_, value)| value);
        let password = in_query.or_else(|| Some(percent_decode_str(url.password()?).decode_utf8_lossy().into_owned()));
        variables.extend(password.map(|password| ("PGPASSWORD", password)));
        // A URL without a host cannot be changed so, and has no password there.
        url.set_password(None).ok();

        // A libpq that is too old for a demand ignores it in the environment, and refuses it in the URL.
        for demand in &DEMANDS {
            match self.value(demand.name) {
                Some(Value { text, .. }) if demand.is_met_by(&text) => variables.push((demand.variable, text)),
                Some(Value { text, .. }) => passed.push((demand.name.to_owned(), text)),
                None => {}
            }
        }

        // The roots go in a file, since libpq knows `system` only from version 16 on, and may mean others by it.
        // A service file has a say in them that only libpq knows.
        let mut roots_file = None;
        if self.value("service").is_none()
            && let Trust { mode, roots: Some(roots) } = Trust::of(self)?
        {
            let mut file = tempfile::NamedTempFile::new().context("cannot write the root certificates for pg_dump")?;
            file.write_all(&roots.into_pem())?;
            let mode = if matches!(mode, PgSslMode::VerifyFull) { "verify-full" } else { "verify-ca" };
            passed.push(("sslmode".to_owned(), mode.to_owned()));
            passed.push(("sslrootcert".to_owned(), file.path().display().to_string()));
            roots_file = Some(file);
        }

        // libpq does not read a plus sign as a space.
        let pairs =
            passed.iter().map(|(name, value)| format!("{name}={}", utf8_percent_encode(value, NON_ALPHANUMERIC)));
        url.set_query(Some(Vec::from_iter(pairs).join("&").as_str()).filter(|query| !query.is_empty()));
        Ok(Conninfo { url: url.into(), variables, inherits: true, _roots: roots_file })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn options(url: &str) -> Result<PgConnectOptions> {
        DatabaseUrl::parse(url)?.connect_options()
    }

    #[test]
    fn no_message_shows_the_password() {
        for url in [
            "mysql://u:sesame@h/d",
            "postgres://u:sesame@h:port/d",
            "postgres://u:1/sesame@h/d",
            "postgres://u:1?sesame@h/d",
            "postgres://u@h/d?sslpassword=sesame",
        ] {
            assert!(!format!("{:#}", options(url).unwrap_err()).contains("sesame"), "{url}");
        }
    }

    #[test]
    fn ordinary_urls_are_taken() {
        for url in ["postgresql://u:p%2F@h:5433/d?sslmode=require", "postgres:///d?host=/run/pg&user=a@b&password=p"] {
            assert_eq!(options(url).unwrap().get_database(), Some("d"));
        }
    }
}
