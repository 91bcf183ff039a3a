//! Keeping foreign web pages out. A page can make a browser send a request in three ways, and each shows:
//!
//! | the page | shows in |
//! | --- | --- |
//! | runs a script or submits a form | `Origin` |
//! | embeds or links to an address | `Sec-Fetch-Site` |
//! | points a name of its own at this machine | `Host` |

use std::net::IpAddr;

use anyhow::ensure;
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};

use crate::error::{Code, Result};
use crate::settings::Settings;

const FETCH_SITE: HeaderName = HeaderName::from_static("sec-fetch-site");
const FETCH_MODE: HeaderName = HeaderName::from_static("sec-fetch-mode");

pub struct OriginPolicy {
    origins: Vec<String>,
    /// The names besides loopback's own, or `None` if any will do.
    hosts: Option<Vec<String>>,
    tls: bool,
}

fn list(setting: &Option<String>) -> Vec<String> {
    let words = setting.iter().flat_map(|text| text.split(|c: char| c == ',' || c.is_whitespace()));
    words.filter(|word| !word.is_empty()).map(str::to_ascii_lowercase).collect()
}

fn without_port(host: &str) -> &str {
    host.rsplit_once(':').filter(|(_, port)| port.bytes().all(|byte| byte.is_ascii_digit())).map_or(host, |cut| cut.0)
}

fn is_loopback(name: &str) -> bool {
    let address = || name.trim_start_matches('[').trim_end_matches(']').parse::<IpAddr>();
    name.eq_ignore_ascii_case("localhost") || address().is_ok_and(|address| address.to_canonical().is_loopback())
}

fn is_authority(text: &str) -> bool {
    text.parse::<Authority>().is_ok() && !text.contains(['*', '@'])
}

impl OriginPolicy {
    pub fn of(settings: &Settings) -> anyhow::Result<OriginPolicy> {
        let (origins, hosts) = (list(&settings.allowed_origins), list(&settings.allowed_hosts));
        for origin in &origins {
            ensure!(
                origin.split_once("://").is_some_and(|(scheme, rest)| !scheme.is_empty() && is_authority(rest)),
                "allowed_origins takes origins such as https://app.example:3000, with no path or wildcard; not {origin:?}"
            );
        }
        for host in &hosts {
            ensure!(
                is_authority(host) && without_port(host) == host,
                "allowed_hosts takes names such as xml.example, with no scheme, port or wildcard; not {host:?}"
            );
        }
        let checked = settings.is_loopback() || !hosts.is_empty();
        Ok(OriginPolicy { origins, hosts: checked.then_some(hosts), tls: settings.tls_certificate.is_some() })
    }

    /// Refuses a foreign request, and returns the origin of one that needs CORS. A `page` may be linked to.
    ///
    /// It takes out the headers that it has checked: an instance to which the request is forwarded has another address,
    /// and would find this one's pages foreign.
    pub fn check(&self, headers: &mut HeaderMap, page: bool) -> Result<Option<HeaderValue>> {
        let (origin, site) = (headers.remove(header::ORIGIN), headers.remove(FETCH_SITE));
        let host = headers.get(header::HOST).map(|host| host.to_str().unwrap_or_default());
        if let (Some(name), Some(allowed)) = (host.map(without_port), &self.hosts)
            && !is_loopback(name)
            && !allowed.iter().any(|allowed| allowed.eq_ignore_ascii_case(name))
        {
            return Err(Code::Forbidden.because(format!("the Host {name:?} is not one of allowed_hosts")));
        }
        let Some(origin) = origin else {
            let link = || page && headers.get(FETCH_MODE).is_some_and(|mode| mode == "navigate");
            if site.is_some_and(|site| site != "same-origin" && site != "none") && !link() {
                return Err(Code::Forbidden.because("a page of another site may not embed or link to this address"));
            }
            return Ok(None);
        };
        let text = origin.to_str().unwrap_or_default();
        // Without TLS of its own, the server may stand behind a proxy that has it.
        let authority = text.strip_prefix("https://").or_else(|| text.strip_prefix("http://").filter(|_| !self.tls));
        if self.origins.iter().any(|allowed| allowed == text) {
            Ok(Some(origin))
        } else if authority.zip(host).is_some_and(|(authority, host)| authority.eq_ignore_ascii_case(host)) {
            Ok(None)
        } else {
            Err(Code::Forbidden.because(format!("the Origin {text:?} is not one of allowed_origins")))
        }
    }

    /// Tells a browser that an answer is data, and which other origin may read it.
    pub fn add_response_headers(&self, headers: &mut HeaderMap, origin: Option<HeaderValue>) {
        const SANDBOX: HeaderValue = HeaderValue::from_static("sandbox; default-src 'none'; frame-ancestors 'none'");
        const EXPOSED: HeaderValue =
            HeaderValue::from_static("etag, retry-after, www-authenticate, x-request-id, xmltm-hint");
        const NO_SNIFFING: HeaderValue = HeaderValue::from_static("nosniff");
        headers.entry(header::CONTENT_SECURITY_POLICY).or_insert(SANDBOX);
        headers.insert(header::X_CONTENT_TYPE_OPTIONS, NO_SNIFFING);
        if !self.origins.is_empty() {
            headers.append(header::VARY, HeaderValue::from_static("origin"));
        }
        if let Some(origin) = origin {
            headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
            headers.insert(header::ACCESS_CONTROL_EXPOSE_HEADERS, EXPOSED);
        }
    }
}

/// The answer to a browser that asks what an allowed origin may send.
pub fn preflight(asked: &HeaderMap) -> Response {
    let fixed = [
        (header::ACCESS_CONTROL_ALLOW_METHODS, "GET, HEAD, POST, PUT, PATCH, DELETE"),
        (header::ACCESS_CONTROL_MAX_AGE, "600"),
    ];
    let wanted = asked.get(header::ACCESS_CONTROL_REQUEST_HEADERS);
    let headers = wanted.map(|wanted| [(header::ACCESS_CONTROL_ALLOW_HEADERS, wanted.clone())]);
    (StatusCode::NO_CONTENT, fixed, headers, ()).into_response()
}
