use std::time::Duration;

use tributary_catalog::Rules;

use super::settling::{LONG_SETTLE_TIME, SETTLE_TIME};
use super::*;

const SOURCE: &str = "\
apiVersion: tributary.dev/v1alpha1
kind: DataSource
metadata: {name: hr}
spec:
  engines:
    - name: hr
      schema: staff_eu
  tables:
    exclude:
      - pay
";
const VIEW: &str = "\
apiVersion: tributary.dev/v1alpha1
kind: VirtualView
metadata: {name: europe}
spec:
  security: definer
  sql: SELECT id FROM hr.staff WHERE region = 'EU' AND id > 10
";
const POLICY: &str = "\
apiVersion: tributary.dev/v1alpha1
kind: AccessPolicy
metadata: {name: analysts}
spec:
  grants:
    - schema: views
  users:
    - alice
---
apiVersion: tributary.dev/v1alpha1
kind: AccessPolicy
metadata: {name: staff}
spec:
  groups: [analysts]
  grants:
    - schema: hr
      tables:
        - staff
      columns:
        - id
        - email_hash
      masks:
        id: id - id % 100
        email_hash: md5(email_hash)
      rowFilter: region = 'EU' AND id > 10
";
const FILTER: &str = "      rowFilter: region = 'EU' AND id > 10\n";
const MOMENT: Duration = Duration::from_millis(1);

/// A folder of files named by their positions, and a clock.
struct Folder {
    reloader: Reloader,
    files: Vec<File>,
    now: Instant,
}

impl Folder {
    fn of(texts: &[&str]) -> Self {
        let file = |(at, text): (usize, &&str)| File {
            path: at.to_string().into(),
            text: (*text).to_owned(),
            inode: 0,
        };
        let files: Vec<_> = texts.iter().enumerate().map(file).collect();
        Self { reloader: Reloader::new(&files, &[], false).unwrap(), files, now: Instant::now() }
    }

    fn write(&mut self, at: usize, text: &str) {
        self.files[at].text = text.to_owned();
        self.wait(Duration::ZERO);
    }

    fn wait(&mut self, time: Duration) {
        self.now += time;
        self.reloader.update(&self.files, &self.reloader.due(self.now), self.now);
    }

    fn rules(&self) -> Rules {
        self.reloader.in_force.rules()
    }

    /// Everything is as in `before`, except that a policy may be missing or grant less.
    fn assert_no_wider_than(&self, before: &Manifests, context: &str) {
        let (now, then) = (self.rules(), before.rules());
        assert!(!now.is_open(), "{context}");
        assert_eq!(now.views, then.views, "{context}");
        assert!(self.reloader.in_force.sources == before.sources, "{context}");
        for (name, policy) in now.policies.iter().filter(|it| !it.1.grants.is_empty()) {
            assert_eq!(Some(policy), then.policies.get(name), "{context}");
        }
    }
}

fn layouts() -> Vec<Vec<String>> {
    let apart = [[SOURCE, VIEW, POLICY], [VIEW, POLICY, SOURCE], [POLICY, SOURCE, VIEW]];
    let together = apart.map(|texts| vec![texts.join("---\n")]);
    apart.iter().map(|texts| texts.map(str::to_owned).to_vec()).chain(together).collect()
}

#[test]
fn no_cut_of_a_rewritten_file_widens_access() {
    for texts in layouts() {
        let mut folder = Folder::of(&texts.iter().map(String::as_str).collect::<Vec<_>>());
        let (before, whole) = (folder.reloader.in_force.clone(), &texts[0]);
        for end in 0..whole.len() {
            let (kept, lost) = whole.split_at(end);
            let is_inside_line = end > 0 && !kept.ends_with('\n') && !lost.starts_with('\n');
            folder.write(0, kept);
            folder.assert_no_wider_than(&before, kept);
            folder.wait(if is_inside_line {
                LONG_SETTLE_TIME * 1000
            } else {
                LONG_SETTLE_TIME - MOMENT
            });
            folder.assert_no_wider_than(&before, kept);
            folder.write(0, whole);
            assert!(folder.reloader.in_force == before, "not restored after {kept}");
        }
    }
}

#[test]
fn no_cut_of_new_content_widens_access_while_its_writer_goes_on() {
    for texts in layouts() {
        let mut folder = Folder::of(&texts.iter().map(String::as_str).collect::<Vec<_>>());
        let (before, edited) = (folder.reloader.in_force.clone(), format!("# new\n{}", texts[0]));
        for end in 0..=edited.len() {
            folder.write(0, &edited[..end]);
            folder.wait(SETTLE_TIME - MOMENT);
            folder.assert_no_wider_than(&before, &edited[..end]);
        }
        folder.wait(MOMENT);
        assert!(folder.reloader.in_force == before);
    }
}

#[test]
fn a_file_that_is_open_for_writing_never_settles() {
    let mut folder = Folder::of(&[POLICY]);
    let before = folder.reloader.in_force.clone();
    folder.write(0, &POLICY.replace(FILTER, ""));
    folder.reloader.update(&folder.files, &[], folder.now + LONG_SETTLE_TIME * 1000);
    assert!(folder.reloader.in_force == before);
}

#[test]
fn an_edit_narrows_at_once_and_widens_once_it_has_settled() {
    let whole_table = POLICY.split("      columns:").next().unwrap();
    for (narrow, wide, time) in [
        (POLICY.to_owned(), POLICY.replace(FILTER, ""), LONG_SETTLE_TIME),
        (POLICY.to_owned(), whole_table.to_owned(), LONG_SETTLE_TIME),
        (POLICY.to_owned(), POLICY.replace("- alice", "- '*'"), SETTLE_TIME),
        (POLICY.to_owned(), POLICY.replace("[analysts]", "[analysts, more]"), SETTLE_TIME),
        (POLICY.to_owned(), POLICY.replace("- staff", "- staff\n        - pay"), SETTLE_TIME),
        (POLICY.to_owned(), POLICY.replace("- id\n", "- id\n        - pay\n"), SETTLE_TIME),
        (POLICY.to_owned(), POLICY.replace("schema: views", "schema: '*'"), SETTLE_TIME),
    ] {
        let mut folder = Folder::of(&[&wide]);
        folder.write(0, &narrow);
        assert_eq!(folder.rules(), Folder::of(&[&narrow]).rules(), "{wide}");
        folder.write(0, &wide);
        folder.wait(time - MOMENT);
        assert_eq!(folder.rules(), Folder::of(&[&narrow]).rules(), "{wide}");
        folder.wait(MOMENT);
        assert_eq!(folder.rules(), Folder::of(&[&wide]).rules());
    }
}

#[test]
fn a_stuck_file_does_not_hold_up_another() {
    let mut folder = Folder::of(&[VIEW, POLICY]);
    folder.write(0, &VIEW[..VIEW.len() - 2]);
    let edited = POLICY.replace("alice", "bob");
    folder.write(1, &edited);
    folder.wait(SETTLE_TIME);
    assert_eq!(folder.rules(), Folder::of(&[VIEW, &edited]).rules());
}

#[test]
fn access_stays_closed_without_the_last_policy() {
    let mut folder = Folder::of(&[SOURCE, ""]);
    assert!(folder.rules().is_open());
    folder.write(1, POLICY);
    assert_eq!(folder.rules().policies.len(), 2);
    folder.files.pop();
    for time in [Duration::ZERO, LONG_SETTLE_TIME * 1000] {
        folder.wait(time);
        assert!(folder.rules().policies.is_empty() && !folder.rules().is_open());
    }
}
