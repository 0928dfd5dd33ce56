/*
 * The channel protocol: the fast paths, parking, rendezvous, select, close, time-out and the wake word.
 *
 * Each thread makes one call, chosen freely, on two channels of capacity CAP0 and CAP1 whose buffers start at any fill.
 * Every step that another thread could observe is a step of its own. What happens under a waiter's mailbox lock is one
 * step, as it is one transaction in the code, together with passing over decided waiters, which stay decided.
 * The names follow fast-path.ts, slow-path.ts, end.ts, waiter-record.ts and wake-word.ts.
 *
 * Defining one of these breaks the protocol on purpose, and the check must then fail:
 *   NO_SECOND_LOOK   park because the fast path failed, without looking again under the locks
 *   NO_SLOW_PATH     let the fast path in although a caller is parked
 *   NO_CLAIM         complete a waiter without checking that it is still undecided
 *   NO_WAKE_CHECK    go to sleep without checking that the thread has not been unparked
 *   MEET_SELF        let a select pair its own send with its own receive
 */

#define THREADS 3
#define capacity(c) (c == 0 -> CAP0 : CAP1)
#define length(c) (position[TAIL(c)] - position[HEAD(c)])
#define TAIL(c) (2 * c)
#define HEAD(c) (2 * c + 1)
/* A node is a thread's case. A queue is a channel's senders or its receivers. */
#define NODE(t, k) (2 * t + k)
#define QUEUE(c, sends) (2 * c + sends)
#define queued(q, i) nodes[q * 6 + i]

mtype = { WAITING, DONE, CLOSED, RETRACTED, AWAKE, NOTIFIED, ASLEEP };

/* Each end has a lock word (owner, SLOW_PATH, published position), a position, and where it last saw the far end. */
bit locked[4], slowPath[4];
byte published[4], position[4], far[4];
byte ring[8];
bit closed[2];
byte nodes[24], queueLength[4];

/* Each thread has a call, a waiter, a mailbox and a wake word. */
byte cases[THREADS], channelOf[6];
bit sends[6];
mtype outcome[THREADS] = WAITING, wakeWord[THREADS] = AWAKE;
bit mailbox[THREADS], finished[THREADS];

/* Only the checks use these. A thread's value is its number; THREADS stands for what a buffer held at the start. */
byte sent[THREADS + 1], received[THREADS + 1];
byte lastCall;

inline lock(end, flag) { atomic { !locked[end] -> locked[end] = 1; slowPath[end] = slowPath[end] | flag } }
inline unlock(end, flag) { d_step { published[end] = position[end]; slowPath[end] = flag; locked[end] = 0 } }

inline lockChannel() {
  if
  :: atomic { capacity(c) == 0 && !locked[TAIL(c)] -> lock(TAIL(c), 1) }
  :: atomic { capacity(c) > 0 && !locked[TAIL(c)] -> lock(TAIL(c), 1) }; lock(HEAD(c), 1)
  fi
}

inline unlockTail() {
#ifdef NO_SLOW_PATH
  unlock(TAIL(c), closed[c])
#else
  unlock(TAIL(c), closed[c] || queueLength[QUEUE(c, 0)] + queueLength[QUEUE(c, 1)] > 0)
#endif
}

inline unlockChannel() {
  if
  :: d_step {
      capacity(c) > 0 ->
      far[HEAD(c)] = position[TAIL(c)];
      far[TAIL(c)] = position[HEAD(c)];
      unlock(HEAD(c), queueLength[QUEUE(c, 1)] > 0)
    }
    unlockTail()
  :: atomic { capacity(c) == 0 -> unlockTail() }
  fi
}

/* A partner posts first, and then unparks. */
inline unparkPending() {
  do
  :: atomic { toUnpark & 1 -> toUnpark = toUnpark & 6; wakeWord[0] = NOTIFIED }
  :: atomic { toUnpark & 2 -> toUnpark = toUnpark & 5; wakeWord[1] = NOTIFIED }
  :: atomic { toUnpark & 4 -> toUnpark = toUnpark & 3; wakeWord[2] = NOTIFIED }
  :: toUnpark == 0 -> break
  od
}

inline dequeue(q, at) {
  queueLength[q]--;
  for (j : at .. queueLength[q] - 1) { queued(q, j) = queued(q, j + 1) }
  queued(q, queueLength[q]) = 0;
  j = 0
}

inline decide(t, result) {
  assert(outcome[t] == WAITING); /* Exactly one case happens. */
  outcome[t] = result
}

inline decidePeer(q, at, result) {
  decide(peer, result);
  dequeue(q, at);
  mailbox[peer] = 1;
  toUnpark = toUnpark | (1 << peer)
}

inline append(value) {
  assert(length(c) < capacity(c) && !closed[c]);
  ring[c * 4 + position[TAIL(c)] % 4] = value;
  position[TAIL(c)]++;
  sent[value]++
}

inline take() {
  assert(length(c) > 0);
  received[ring[c * 4 + position[HEAD(c)] % 4]]++;
  position[HEAD(c)]++
}

#ifdef NO_CLAIM
#define undecided(t) true
#else
#define undecided(t) (outcome[t] == WAITING)
#endif
#ifdef MEET_SELF
#define own(t) false
#else
#define own(t) (t == me)
#endif

/* Takes the lock of one end only. Sets `blocked` if the buffer was full or empty. */
inline fastPath() {
  atomic { end = (sends[node] -> TAIL(c) : HEAD(c)); lock(end, 0) }
  if
  :: slowPath[end] -> unlock(end, 1)
  :: else ->
#define usable (sends[node] -> position[end] - far[end] < capacity(c) : far[end] > position[end])
    atomic {
      if
      :: !usable && !slowPath[end ^ 1] -> far[end] = published[end ^ 1]; blocked = !usable
      :: else
      fi
    }
    atomic {
      if
      :: usable ->
        /* It must not overtake anyone who is parked. */
        assert(queueLength[QUEUE(c, 0)] + queueLength[QUEUE(c, 1)] == 0 || !sends[node]);
        if :: sends[node] -> append(me) :: else -> take() fi;
        decide(me, DONE);
        decidedHere = 1
      :: else
      fi
    }
    unlock(end, 0)
  fi;
  end = 0
}

/* Meets the oldest undecided waiter on the other side. */
inline meet() {
  q = QUEUE(c, 1 - sends[node]);
  do
  :: atomic {
      i < queueLength[q] && !decidedHere && outcome[me] == WAITING ->
      peer = queued(q, i) / 2;
      if
      :: own(peer) -> i++
      :: !own(peer) && !undecided(peer) -> dequeue(q, i)
      :: else ->
        decidePeer(q, i, DONE);
        decide(me, DONE);
        decidedHere = 1;
        sent[(sends[node] -> me : peer)]++;
        received[(sends[node] -> me : peer)]++
      fi;
      peer = 0
    }
  :: atomic { else -> i = 0; q = 0; break }
  od
}

inline serveSenders() {
  do
  :: atomic {
      queueLength[QUEUE(c, 1)] > 0 && length(c) < capacity(c) && !closed[c] ->
      peer = queued(QUEUE(c, 1), 0) / 2;
      if
      :: undecided(peer) -> append(peer); decidePeer(QUEUE(c, 1), 0, DONE)
      :: else -> dequeue(QUEUE(c, 1), 0)
      fi;
      peer = 0
    }
  :: else -> break
  od
}

inline finishOwn(result) { decide(me, result); decidedHere = 1 }

inline offer() {
  lockChannel();
  atomic {
#ifdef NO_SECOND_LOOK
    if :: blocked -> goto park :: else fi;
#endif
    if :: !closed[c] && (sends[node] || length(c) == 0) -> meet() :: else fi;
    if
    :: outcome[me] != WAITING
    :: else ->
      if
      :: !sends[node] && length(c) > 0 -> take(); finishOwn(DONE)
      :: sends[node] && !closed[c] && length(c) < capacity(c) -> append(me); finishOwn(DONE)
      :: closed[c] && (sends[node] || length(c) == 0) -> finishOwn(CLOSED)
      :: else
      fi
    fi;
park:
    if
    :: outcome[me] == WAITING ->
      q = QUEUE(c, sends[node]); queued(q, queueLength[q]) = node; queueLength[q]++; q = 0; linked = linked | (1 << k)
    :: else
    fi
  }
  atomic { if :: !sends[node] -> serveSenders() :: else fi; k++; blocked = 0 }
  unlockChannel();
  unparkPending()
}

inline closeChannel() {
  lockChannel();
  closed[c] = 1;
  do
  :: atomic {
      queueLength[QUEUE(c, 0)] + queueLength[QUEUE(c, 1)] > 0 ->
      q = QUEUE(c, (queueLength[QUEUE(c, 0)] == 0));
      peer = queued(q, 0) / 2;
      if :: undecided(peer) -> decidePeer(q, 0, CLOSED) :: else -> dequeue(q, 0) fi;
      peer = 0; q = 0
    }
  :: else -> break
  od;
  unlockChannel();
  unparkPending()
}

/* Clears the wake word, looks at the mailbox, and sleeps only if the thread has not been unparked since. */
inline wait() {
  do
  :: wakeWord[me] = AWAKE;
    if :: mailbox[me] -> break :: else fi;
    if
    :: atomic { mayTimeOut && outcome[me] == WAITING -> outcome[me] = RETRACTED; break }
#ifdef NO_WAKE_CHECK
    :: wakeWord[me] = ASLEEP; wakeWord[me] != ASLEEP
#else
    :: atomic { wakeWord[me] == AWAKE -> wakeWord[me] = ASLEEP }; wakeWord[me] != ASLEEP
    :: wakeWord[me] == NOTIFIED
#endif
    fi
  od
}

proctype thread(byte me; bit mayTimeOut) {
  byte k, c, node, end, q, i, j, peer, toUnpark, linked;
  bit blocked, decidedHere;

  if
  :: cases[me] == 0 -> closeChannel()
  :: else ->
    atomic { node = NODE(me, 0); c = channelOf[node] }
    if :: capacity(c) > 0 -> fastPath() :: else fi;
    do
    :: atomic { k < cases[me] && !decidedHere -> node = NODE(me, k); c = channelOf[node] }
      offer()
    :: else -> break
    od;
    if :: !decidedHere -> wait() :: else fi;
    /* The losers leave their queues, under the tail's lock alone. */
    do
    :: atomic {
          linked != 0 && !locked[TAIL(channelOf[NODE(me, (linked == 2))])] ->
          node = NODE(me, (linked == 2)); c = channelOf[node]; linked = linked & (linked - 1);
          lock(TAIL(c), 0)
        }
        atomic {
          q = QUEUE(c, sends[node]);
          do
          :: i < queueLength[q] && queued(q, i) == node -> dequeue(q, i)
          :: i < queueLength[q] && queued(q, i) != node -> i++
          :: else -> break
          od;
          i = 0; q = 0;
          unlock(TAIL(c), slowPath[TAIL(c)])
        }
    :: linked == 0 -> break
    od
  fi;
  atomic { finished[me] = 1; k = 0; c = 0; node = 0; decidedHere = 0; mailbox[me] = 0; wakeWord[me] = NOTIFIED }
}

/* Call 0 closes channel 0, calls 1 and 2 receive and send on it, and the rest are selects over two cases. */
inline choose(t) {
  select(call : lastCall .. 6); /* The threads are alike, so one order of the calls is enough. */
  lastCall = call;
  cases[t] = (call == 0 -> 0 : (call <= 2 -> 1 : 2));
  sends[NODE(t, 0)] = (call == 2 || call == 4 || call == 6);
  channelOf[NODE(t, 0)] = (call == 4 || call == 6);
  sends[NODE(t, 1)] = (call == 4 || call == 5);
  channelOf[NODE(t, 1)] = (call == 3)
}

init {
  byte t, u, c, call, node, other;
  atomic {
    for (c : 0 .. 1) {
      select(call : 0 .. capacity(c));
      for (t : 1 .. call) { append(THREADS) }
      published[TAIL(c)] = call
    }
    for (t : 0 .. THREADS - 1) { choose(t) }
    /* A time-out may fire at any moment, or never. One thread with one covers each race that it can be in. */
    select(call : 0 .. THREADS - 1);
    for (t : 0 .. THREADS - 1) { run thread(t, t == call) }
    call = 0; lastCall = 0
  }

  timeout; /* Nothing can move any more. */
  atomic {
    for (t : 0 .. THREADS - 1) {
      /* No thread is stuck on a lock, or asleep on a result. */
      assert(finished[t] || (wakeWord[t] == ASLEEP && outcome[t] == WAITING));
      for (node : NODE(t, 0) .. NODE(t, cases[t]) - 1) {
        c = channelOf[node];
        /* No wake-up is lost: none of a parked caller's cases could happen. */
        assert(finished[t] || (!closed[c] && (sends[node] -> length(c) == capacity(c) : length(c) == 0)));
        for (other : 0 .. 5) {
          u = other / 2;
          assert(finished[t] || finished[u] || u == t || other % 2 >= cases[u] || channelOf[other] != c || sends[other] == sends[node])
        }
      }
    }
    /* Every value that was sent is received once, or is still in a buffer; and one that was not sent is not. */
    for (c : 0 .. 1) { do :: length(c) > 0 -> take() :: else -> break od }
    for (t : 0 .. THREADS) {
      assert(received[t] == sent[t]);
      assert(t == THREADS || sent[t] == 0 || (sent[t] == 1 && outcome[t] == DONE))
    }
  }
}
