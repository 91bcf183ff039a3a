//! What a DTD that is not read is taken to declare: the entities of HTML and of the ISO sets, and three prefixes.

use std::collections::HashMap;
use std::sync::LazyLock;

/// Prefixes that DTDs such as JATS and DocBook bind by a default attribute, with that attribute's name and markup.
pub(super) const USUAL_PREFIXES: [(&str, &str, &str); 3] = [
    ("xlink:", "xmlns:xlink", r#" xmlns:xlink="http://www.w3.org/1999/xlink""#),
    ("mml:", "xmlns:mml", r#" xmlns:mml="http://www.w3.org/1998/Math/MathML""#),
    ("xsi:", "xmlns:xsi", r#" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance""#),
];

/// The entities of the ISO sets that HTML lacks: names, and the character of each in the same order.
const ISO: [(&str, &str); 7] = [
    // isogrk1
    (
        "agr bgr ggr dgr egr zgr eegr thgr igr kgr lgr mgr ngr xgr ogr pgr rgr sfgr sgr tgr ugr phgr khgr psgr ohgr",
        "αβγδεζηθικλμνξοπρςστυφχψω",
    ),
    (
        "Agr Bgr Ggr Dgr Egr Zgr EEgr THgr Igr Kgr Lgr Mgr Ngr Xgr Ogr Pgr Rgr Sgr Tgr Ugr PHgr KHgr PSgr OHgr",
        "ΑΒΓΔΕΖΗΘΙΚΛΜΝΞΟΠΡΣΤΥΦΧΨΩ",
    ),
    // isogrk2
    (
        "aacgr eacgr eeacgr iacgr oacgr uacgr ohacgr idigr udigr idiagr udiagr \
         Aacgr Eacgr EEacgr Iacgr Oacgr Uacgr OHacgr Idigr Udigr",
        "άέήίόύώϊϋΐΰΆΈΉΊΌΎΏΪΫ",
    ),
    // isogrk3
    ("epsis phis thetas", "ϵϕθ"),
    // isogrk4
    (
        "b.alpha b.beta b.gamma b.delta b.epsi b.zeta b.eta b.thetas b.iota b.kappa b.lambda b.mu b.nu b.xi b.pi b.rho \
         b.sigmav b.sigma b.tau b.upsi b.phi b.phis b.chi b.psi b.omega b.epsiv b.epsis b.thetav b.kappav b.phiv \
         b.rhov b.piv b.gammad",
        "𝛂𝛃𝛄𝛅𝛆𝛇𝛈𝛉𝛊𝛋𝛌𝛍𝛎𝛏𝛑𝛒𝛓𝛔𝛕𝛖𝛗𝛗𝛘𝛙𝛚𝛜𝛜𝛝𝛞𝛟𝛠𝛡ϝ",
    ),
    ("b.Gamma b.Delta b.Theta b.Lambda b.Xi b.Pi b.Sigma b.Upsi b.Phi b.Psi b.Omega b.Gammad", "𝚪𝚫𝚯𝚲𝚵𝚷𝚺𝚼𝚽𝚿𝛀Ϝ"),
    // isoamsa, isoamsc, isoamso, isoamsr, isolat2 and isotech
    (
        "darr2 dlarr drarr larr2 lrarr2 lrhar2 rarr2 rlarr2 rlhar2 uarr2 lpargt jnodot sbsol vprime \
         cupre gsdot ldot samalg gcedil ang90",
        "⇊↙↘⇇⇆⇋⇉⇄⇌⇈⦠j﹨′≼⋗⋖∐ģ∟",
    ),
];

/// The replacement text of each entity.
pub(super) static ENTITIES: LazyLock<HashMap<&str, String>> = LazyLock::new(|| {
    let html = entities::ENTITIES.iter().filter_map(|entity| {
        let name = entity.entity.strip_prefix('&')?.strip_suffix(';')?;
        Some((name, entity.characters.replace('&', "&amp;").replace('<', "&lt;")))
    });
    let iso = ISO.iter().flat_map(|(names, characters)| names.split(' ').zip(characters.chars().map(String::from)));
    iso.chain(html).collect()
});

#[cfg(test)]
mod tests {
    use super::ISO;

    #[test]
    fn each_name_has_one_character() {
        for (names, characters) in ISO {
            assert_eq!(names.split(' ').count(), characters.chars().count(), "{names}");
        }
    }
}
