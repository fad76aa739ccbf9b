use futures::FutureExt;
use futures::future::BoxFuture;

use super::*;

fn queue(share: usize) -> Arc<AdmissionQueue> {
    let queue = AdmissionQueues::default().of("erp");
    queue.resize(share);
    queue
}

fn short(user: &str) -> Claim {
    Claim { is_short: true, ..Claim::long(user) }
}

/// `None` if the query would have to wait.
fn enter(queue: &Arc<AdmissionQueue>, claim: Claim, wanted: usize) -> Option<Permit> {
    queue.enter(&claim, wanted).now_or_never().flatten()
}

fn fill(queue: &Arc<AdmissionQueue>, claim: impl Fn() -> Claim, wanted: usize) -> Vec<Permit> {
    std::iter::from_fn(|| enter(queue, claim(), wanted)).collect()
}

fn waiting(queue: &Arc<AdmissionQueue>, claim: Claim) -> BoxFuture<'_, Option<Permit>> {
    let mut waiting = async move { queue.enter(&claim, 1).await }.boxed();
    assert!((&mut waiting).now_or_never().is_none());
    waiting
}

fn sizes(permits: &[Permit]) -> Vec<usize> {
    permits.iter().map(Permit::connections).collect()
}

#[tokio::test]
async fn long_queries_leave_connections_to_other_users_and_to_short_queries() {
    let queue = queue(16);
    let scans = fill(&queue, || Claim::long("ann"), 100);
    assert_eq!(sizes(&scans), [8, 4]);
    let others = ["bob", "cy", "di"].map(|user| enter(&queue, Claim::long(user), 100));
    assert_eq!(
        others.each_ref().map(|it| it.as_ref().map(Permit::connections)),
        [Some(1), Some(1), None]
    );
    let lookups = fill(&queue, || short("ann"), 100);
    assert_eq!(sizes(&lookups), [1]);
    assert!(enter(&queue, short("di"), 1).is_some());
    drop((scans, others, lookups));
    assert_eq!((queue.busy(), queue.queued()), (0, 0));
}

#[tokio::test]
async fn the_user_who_holds_least_goes_first() {
    let queue = queue(2);
    let mut running = fill(&queue, || Claim::long("ann"), 1);
    let (mut own, mut other) =
        (waiting(&queue, Claim::long("ann")), waiting(&queue, Claim::long("bob")));
    running.pop();
    assert!((&mut own).now_or_never().is_none());
    assert!(matches!((&mut other).now_or_never(), Some(Some(_))));
}

#[tokio::test]
async fn a_users_queries_are_admitted_in_order_and_a_full_queue_refuses_only_that_user() {
    let queue = queue(1);
    let running = enter(&queue, short("ann"), 1);
    let mut own: Vec<_> = (0..MAX_QUEUE_LENGTH).map(|_| waiting(&queue, short("ann"))).collect();
    assert!(matches!(queue.enter(&short("ann"), 1).now_or_never(), Some(None)));
    drop(waiting(&queue, short("bob")));

    drop(running);
    assert!((&mut own[1]).now_or_never().is_none());
    assert!(matches!((&mut own[0]).now_or_never(), Some(Some(_))));
    drop(own);
    assert_eq!((queue.busy(), queue.queued()), (0, 0));
}

#[tokio::test]
async fn a_smaller_share_takes_effect_as_connections_come_back() {
    let queue = queue(16);
    let permit = enter(&queue, short("ann"), 4);
    queue.resize(2);
    assert!(queue.busy() == 4 && enter(&queue, short("bob"), 1).is_none());
    drop(permit);
    assert_eq!(sizes(&fill(&queue, || short("ann"), 4)), [2]);
}

#[tokio::test]
async fn only_the_newest_overdue_query_is_preempted() {
    let (queue, claims) = (queue(3), [(); 3].map(|()| short("ann")));
    claims.iter().for_each(|it| it.ticket.set_preemptible(true));
    let _permits = claims.each_ref().map(|it| enter(&queue, it.clone(), 1).unwrap());
    let preempted = || claims.each_ref().map(|it| it.ticket.preempted.is_cancelled());
    let _scan = waiting(&queue, Claim::long("ann"));
    sleep(OVERDUE_AFTER).await;
    queue.dispatch(queue.state());
    assert_eq!(preempted(), [false; 3]);
    let _lookup = waiting(&queue, short("ann"));
    assert_eq!(preempted(), [false, false, true]);
}

#[tokio::test]
async fn queries_that_wait_for_each_others_engines_are_told() {
    let (queues, claims) = ([queue(1), queue(1)], [Claim::long("ann"), Claim::long("bob")]);
    let wait = async |own: usize| {
        let _held = enter(&queues[own], claims[own].clone(), 1).unwrap();
        tokio::task::yield_now().await;
        queues[1 - own].resume(&claims[own]).await.is_some()
    };
    let (first, second) = tokio::join!(wait(0), wait(1));
    assert_ne!(first, second);
}
