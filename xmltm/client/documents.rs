//! The requests for whole documents.

use anyhow::Result;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Payload, Remote, Reply, segment};

#[derive(Deserialize, Serialize)]
pub struct Listed {
    pub name: String,
    pub bytes: u64,
    etag: String,
}

#[derive(Deserialize)]
struct Page {
    documents: Vec<Listed>,
    next: Option<String>,
}

fn path(name: &str) -> Result<String> {
    Ok(format!("/documents/{}", segment(name)?))
}

impl Remote {
    /// All pages of the list. They are of one version only if a transaction is open.
    pub async fn documents(&self, prefix: &str) -> Result<Vec<Listed>> {
        let (mut documents, mut after) = (Vec::new(), Some(String::new()));
        while after.is_some() {
            let parameters = [("prefix", Some(prefix.into())), ("after", after)];
            let page: Page =
                serde_json::from_value(self.json("GET", "/documents", &parameters, Payload::Nothing).await?)?;
            documents.extend(page.documents);
            after = page.next;
        }
        Ok(documents)
    }

    pub async fn get_document(&self, name: &str, at: Option<String>) -> Result<Reply> {
        self.send("GET", &path(name)?, &[("at", at)], "application/xml", Payload::Nothing).await
    }

    /// With a `base`, the server merges what differs from that version into the present one.
    pub async fn put_document(&self, name: &str, xml: Payload, base: Option<String>) -> Result<Value> {
        self.json("PUT", &path(name)?, &[("base", base)], xml).await
    }

    pub async fn delete_document(&self, name: &str) -> Result<()> {
        self.send("DELETE", &path(name)?, &[], "application/json", Payload::Nothing).await.map(drop)
    }
}
