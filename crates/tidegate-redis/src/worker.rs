//! The thread that waits for the server on behalf of tasks.

use std::iter;
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use futures_channel::oneshot;
use tidegate_core::{Exchange, Job, Replies, Timestamp, lock};

use crate::client::Client;
use crate::threads::spawn;

/// The thread starts with the first order, and ends once this is dropped.
#[derive(Default)]
pub(crate) struct Worker(Mutex<Option<Sender<Order>>>);

struct Order {
    jobs: Vec<Job>,
    at: Option<Timestamp>,
    deadline: Instant,
    replies: oneshot::Sender<Replies>,
}

impl Worker {
    pub(crate) fn submit(
        &self,
        client: &Arc<Client>,
        jobs: Vec<Job>,
        at: Option<Timestamp>,
        deadline: Instant,
    ) -> Exchange {
        let (count, (replies, receiver)) = (jobs.len(), oneshot::channel());
        let mut queue = lock(&self.0);
        let sender = queue.take().or_else(|| start(client));
        // An order that finds no thread is dropped, and the next one tries to start another.
        *queue = sender.filter(|it| it.send(Order { jobs, at, deadline, replies }).is_ok());
        Box::pin(async move { receiver.await.unwrap_or_else(|_| vec![None; count]) })
    }
}

fn start(client: &Arc<Client>) -> Option<Sender<Order>> {
    let ((sender, orders), own) = (mpsc::channel(), Arc::clone(client));
    let started = spawn("tidegate-redis", move || serve(&own, &orders));
    started.map(|()| sender).map_err(|cause| client.fleet.complain(cause)).ok()
}

/// Sends all that has queued in one exchange, which ends by the earliest of their deadlines. An order
/// that has spent half of its time in the queue is not sent, since it would cut the others short.
fn serve(client: &Client, queue: &Receiver<Order>) {
    while let Ok(first) = queue.recv() {
        let soonest = Instant::now() + client.fleet.timeout() / 2;
        let waiting = iter::once(first).chain(queue.try_iter());
        let orders: Vec<_> = waiting.filter(|order| order.deadline > soonest).collect();
        let Some(deadline) = orders.iter().map(|order| order.deadline).min() else { continue };
        let batches: Vec<_> = orders.iter().map(|it| (it.jobs.as_slice(), it.at)).collect();
        let mut replies = client.run(&batches, deadline).into_iter();
        for order in orders {
            // Its task may have lost interest.
            _ = order.replies.send(replies.by_ref().take(order.jobs.len()).collect());
        }
    }
}
