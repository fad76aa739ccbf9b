use super::*;

const MB: usize = 1 << 20;

struct Operator {
    memory: MemoryReservation,
    stop: Arc<Stop>,
}

fn operator(memory: &Arc<Memory>, user: &str, limit: Option<usize>, can_spill: bool) -> Operator {
    let (account, stop) =
        (Account { user: user.into(), memory_limit: limit, ..Account::default() }, Arc::default());
    let pool = memory.pool_for(&account, &stop);
    Operator { memory: MemoryConsumer::new("Test").with_can_spill(can_spill).register(&pool), stop }
}

/// Grows until it is refused, and returns the megabytes that it then holds.
fn fill(operator: &Operator) -> usize {
    while operator.memory.try_grow(MB).is_ok() {}
    operator.memory.size() / MB
}

#[test]
fn a_lone_user_has_everything_and_gives_it_all_back() {
    let memory = Memory::new(Some(256 * MB));
    assert_eq!(fill(&operator(&memory, "ann", None, false)), 256);
    assert_eq!(memory.reserved(), 0);
}

#[test]
fn a_small_query_is_served_when_memory_is_full() {
    let memory = Memory::new(Some(256 * MB));
    let large = operator(&memory, "ann", None, false);
    fill(&large);
    assert!(operator(&memory, "ann", None, false).memory.try_grow(8 * MB).is_ok());
    // Buffers are never refused, so they can use the overdraft up.
    large.memory.grow(200 * MB);
    for can_spill in [false, true] {
        assert!(operator(&memory, "bob", None, can_spill).memory.try_grow(8 * MB).is_ok());
    }
    assert!(large.stop.check().is_ok());
}

#[test]
fn a_small_operator_is_served_after_a_sort_of_its_query_has_taken_everything() {
    let memory = Memory::new(Some(16 * MB));
    let pool = memory.pool_for(&Account::default(), &Arc::default());
    let merge = MemoryConsumer::new("ExternalSorterMerge[0]").register(&pool);
    while merge.try_grow(1024).is_ok() {}
    assert_eq!(merge.size(), 16 * MB);
    assert!(MemoryConsumer::new("a window function").register(&pool).try_grow(MB).is_ok());
}

#[test]
fn users_end_up_even_however_many_queries_they_run() {
    let memory = Memory::new(Some(240 * MB));
    let many = [(); 6].map(|()| operator(&memory, "ann", None, true));
    let few = [(); 2].map(|()| operator(&memory, "bob", None, true));
    for _spill in 0..10 {
        for operator in many.iter().chain(&few) {
            operator.memory.free();
            fill(operator);
        }
    }
    let held = |all: &[Operator]| all.iter().map(|it| it.memory.size() / MB).sum::<usize>();
    assert!(held(&few) >= 80 && held(&many) <= 180, "{} and {}", held(&few), held(&many));
}

#[test]
fn a_users_limit_covers_all_of_the_users_queries() {
    let memory = Memory::new(None);
    let [first, second] = [(); 2].map(|()| operator(&memory, "ann", Some(64 * MB), false));
    first.memory.try_grow(40 * MB).unwrap();
    assert_eq!(fill(&second), 24);
    let refusal = second.memory.try_grow(MB).unwrap_err().to_string();
    assert!(refusal.contains("group"), "{refusal}");
    assert!(operator(&memory, "bob", None, false).memory.try_grow(1000 * MB).is_ok());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_query_above_its_users_share_is_stopped_for_one_within() {
    let memory = Memory::new(Some(256 * MB));
    let [large, small] = [(); 2].map(|()| operator(&memory, "ann", None, false));
    small.memory.try_grow(10 * MB).unwrap();
    fill(&large);
    let evicted = tokio::spawn(async move {
        large.stop.requested().await;
        drop(large)
    });
    let other = operator(&memory, "bob", None, false);
    assert!(other.memory.try_grow(200 * MB).is_err() && !evicted.is_finished());
    other.memory.try_grow(100 * MB).unwrap();
    assert!(small.stop.check().is_ok());
}
