from playwright.async_api import expect

from roomkit import (
    DeleteContent,
    EditContent,
    MediaContent,
    Observation,
    ReactionContent,
    RichContent,
    Task,
    TextContent,
)
from roomkit.errors import DeliveryFailed
from tests.console.support import bubbles, enter, in_browser, message, press

pytestmark = in_browser
MARKUP = '<img src=x onerror="document.title=1"><b>bold</b> &amp; **stars**'


async def test_markup_stays_text_everywhere(page, kit, room, url):
    await kit.update_room(room, metadata={"title": MARKUP})
    await kit.add_participant(room, "sms", display_name=MARKUP)
    await kit.create_task(room, Task(title=MARKUP, description=MARKUP))
    await kit.add_observation(room, Observation(type="note", data={"text": MARKUP}))
    await kit.send_event(room, "sms", MARKUP)
    await enter(page, url, room)
    await kit.send_event(room, "desk", RichContent(text=MARKUP))
    for address in ("javascript:alert(1)", "https://files.example/a.png"):
        file = MediaContent(url=address, mime_type="image/png", filename=MARKUP)
        await kit.send_event(room, "desk", file, visibility="none")
    await expect(bubbles(page)).to_have_text([MARKUP, MARKUP, f"Attachment: {MARKUP}", MARKUP])
    for name in ("Participants", "Tasks", "Observations"):
        await expect(page.get_by_role("region", name=name)).to_contain_text(MARKUP)
    await expect(page.locator("#room h2")).to_have_text(MARKUP)
    await expect(page.locator("#room-list")).to_contain_text(MARKUP)
    await expect(page.locator("#app b, #app img:not(.brand img)")).to_have_count(0)
    await expect(page.locator(".bubble a")).to_have_attribute("href", address)


async def test_a_message_follows_its_retry_edit_reaction_and_deletion(page, kit, phone, room, url):
    await enter(page, url, room)
    await expect(page.get_by_text("Nothing has been said here yet.")).to_be_visible()
    phone.failures.append(DeliveryFailed("unknown_number", "no such number", retryable=False))
    said = await kit.send_event(room, "desk", "At nine")
    await expect(message(page, "At nine")).to_contain_text("sms: failed")
    failed = page.get_by_role("region", name="Failed deliveries")
    await expect(failed).to_contain_text("no such number")
    await press(failed, "Retry")
    await expect(message(page, "At nine")).to_contain_text("sms: sent")
    assert phone.texts == ["At nine"]

    about = {"target_event_id": said.id}
    await kit.send_event(room, "desk", EditContent(new_content=TextContent(text="At ten"), **about))
    await kit.send_event(room, "sms", ReactionContent(emoji="👍", **about))
    await expect(message(page, "At ten")).to_contain_text("edited👍")
    await expect(bubbles(page)).to_have_text(["At ten"])

    await page.get_by_label("View as").select_option("sms")
    await expect(page.locator(".banner")).to_be_visible()
    await expect(bubbles(page)).to_have_text(["At ten"])
    await kit.send_event(room, "desk", DeleteContent(**about))
    await expect(message(page, "At ten")).to_have_count(0)
    await page.get_by_label("View as").select_option("")
    await expect(message(page, "At ten")).to_contain_text("deleted")


async def test_a_long_room_is_shown_through_a_window_without_gaps(page, kit, room, url):
    async def shows(first, last):
        await expect(bubbles(page).first).to_have_text(str(first))
        await expect(bubbles(page).last).to_have_text(str(last))
        assert await bubbles(page).all_text_contents() == [str(n) for n in range(first, last + 1)]

    for number in range(450):
        await kit.send_event(room, "sms", str(number))
    await enter(page, url, room)
    await shows(350, 449)
    for window in ((250, 449), (150, 449), (50, 349)):
        await press(page, "Earlier events")
        await shows(*window)
    await expect(bubbles(page).nth(100)).to_be_in_viewport()
    await press(page, "Later events")
    await shows(150, 449)
    await press(page, "Earlier events")
    await shows(50, 349)
    await kit.send_event(room, "sms", "450")
    await press(page, "Jump to latest")
    await shows(351, 450)
    for number in range(451, 700):
        await kit.send_event(room, "sms", str(number))
    await shows(400, 699)
    await expect(bubbles(page).last).to_be_in_viewport()
